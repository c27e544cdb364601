"""Turn a paper's simulated cells into cases, and their outcomes back into findings."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable

from jaxev.distributions import GEV
from jaxev.simulation.cases import Case, seeds_of
from jaxev.simulation.papers.cells import Cell, Finding
from jaxev.simulation.papers.paper import Paper, Reproduction
from jaxev.simulation.runner import Outcome, Progress, run


def simulate_cells(
    reproduction: Reproduction, cells: Iterable[Cell], tables: Collection[str], progress: Progress | None
) -> dict[Cell, Finding]:
    """For those of a paper's cells that are in `tables`. Cells of one design share their samples."""
    groups = _by_design(reproduction.paper, cells)
    # Fitting the padding costs less than compiling each method for each length.
    width = max((int(group[0].n) for group in groups), default=0)
    wanted = [(i, group) for i, group in enumerate(groups) if any(cell.table in tables for cell in group)]
    cases = [_case(reproduction, index, group, width) for index, group in wanted]
    findings = {}
    for (_, group), case, outcomes in zip(wanted, cases, run(cases, reproduction.client, progress), strict=True):
        by_method = {(e.family, e.label): outcome for e, outcome in zip(case.estimators, outcomes, strict=True)}
        for cell in group:
            printed_with = reproduction.paper.replicates[cell.table]
            findings[cell] = _finding(cell, by_method[cell.family, cell.method], case.replicates, printed_with)
    return findings


def _by_design(paper: Paper, cells: Iterable[Cell]) -> list[list[Cell]]:
    groups = defaultdict(list)
    for cell in cells:
        truth = cell.loc, cell.scale, cell.method if cell.shape == "prior" else float(cell.shape)
        groups[truth, cell.n, cell.contamination, cell.table in paper.relative, paper.replicates[cell.table]].append(
            cell
        )
    return list(groups.values())


def _case(reproduction: Reproduction, index: int, group: list[Cell], width: int) -> Case:
    paper, first = reproduction.paper, group[0]
    estimators = tuple(paper.estimator(*fit) for fit in dict.fromkeys((cell.method, cell.family) for cell in group))
    shape, prior = first.shape, None
    if shape == "prior":
        method = estimators[0].method
        # A fixed shape is the prior with no spread.
        shape, prior = method.fixed.get("shape", 0), method.penalty  # type: ignore[attr-defined]
    return Case(
        truth=GEV(float(first.loc), float(first.scale), float(shape)),
        n=int(first.n),
        estimators=estimators,
        replicates=reproduction.replicates or paper.replicates[first.table],
        seeds=seeds_of(reproduction.key_for("tables", index)),
        quantiles=tuple(sorted({float(cell.quantity[1:]) for cell in group if cell.quantity.startswith("q")})),
        relative=first.table in paper.relative,
        prior=prior,
        contamination=float(first.contamination or 0),
        width=width,
    )


def _finding(cell: Cell, outcome: Outcome, replicates: int, printed_with: int) -> Finding:
    # An interval's "error" is 100 if it covers and 0 if not, so that the mean is the coverage.
    statistics = outcome.statistics[cell.quantity]
    value, se = statistics["bias" if cell.statistic == "coverage" else cell.statistic]
    # A mean of squares that rests on k equal terms has a relative error of 1/sqrt(k).
    dominated = cell.statistic != "median_bias" and statistics["mse"].se > statistics["mse"].value / math.sqrt(2)
    paper_se = se * math.sqrt(replicates / printed_with)
    return Finding(value, se, paper_se, replicates=replicates, n_failed=outcome.n_failed, dominated=dominated)
