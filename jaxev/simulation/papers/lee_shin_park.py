"""Lee, Shin and Park (2017): beta penalties chosen from the data, against fixed ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxev.estimators.fitting import fit_quietly
from jaxev.estimators.method import Method
from jaxev.estimators.mle import MLE
from jaxev.estimators.penalties import BetaPenalty
from jaxev.estimators.selection import BSHM, SHM, SHPSE
from jaxev.models.status import Status
from jaxev.simulation.cases import Block, Case, Errors, Estimator
from jaxev.simulation.papers.cells import Cell
from jaxev.simulation.papers.charts import Chart
from jaxev.simulation.papers.figures import Experiment, table_panels
from jaxev.simulation.papers.paper import Paper, Reproduction

_RULES = {"SHM": SHM, "BSHM": BSHM, "SHPSE": SHPSE}
# BSHM is random, so Table 5 is checked at the pairs that it prints, which are there in reverse order.
_PRINTED_PAIRS = {"haenam": (14, 4), "wando": (12, 4)}


class _KeptAtBound(Estimator):
    """The paper counts a likelihood that runs to shape -1 as an estimate of -1. We count it as failed as well."""

    def errors(self, case: Case, block: Block) -> Errors:
        errors = super().errors(case, block)
        bound = errors.status == Status.SHAPE_TO_MINUS_ONE
        errors.values[bound, 2] = -1 - block.truth[bound, 2]
        return errors


def _choose(cell: Cell, x: np.ndarray, key: Any) -> Method | None:
    """The fit at the pair that a rule chooses. Table 5 uses the coarse grid alone."""
    if cell.method not in _RULES:
        return None
    if cell.method == "BSHM" and cell.site in _PRINTED_PAIRS:
        return MLE(BetaPenalty(*_PRINTED_PAIRS[cell.site]))
    rule = _RULES[cell.method](refine=cell.table != "5")
    fit = fit_quietly(x, "gev", rule, key=key)
    return MLE(BetaPenalty(float(fit.penalty.a), float(fit.penalty.b)) if fit.converged else None)


def _panel(cell: Cell) -> str | None:
    if cell.site:
        return None
    penalty = (
        "chosen penalties" if cell.method in _RULES else "fixed penalties" if "MPLE" in cell.method else "no penalty"
    )
    return f"{'Bias' if cell.statistic == 'bias' else 'RMSE'}, {penalty}"


def _figures(reproduction: Reproduction) -> Iterator[Chart]:
    panels = table_panels(reproduction, "shape", _panel)
    yield Chart("rmse", "Error of the shape, n = 30", "True shape", "Error", panels)
    yield Experiment(reproduction, ("MLE", "MPLE-P", "MPLE-MS", "SHM"), 30, 4000).density_chart(30, (-0.3, 0.0, 0.3))


PAPER = Paper(
    name="lee-shin-park",
    title="Lee, Shin and Park (2017)",
    methods={
        "SHM": "shm",
        "BSHM": "bshm",
        "SHPSE": "shpse",
        "MPLE-P": "park",
        "MPLE-MS": "gml",
        "MPLE-CD": "coles-dixon",
        "L-ME": "lmom",
        "MLE": "mle",
    },
    estimators=dict.fromkeys(("MLE", "MPLE-CD"), _KeptAtBound),
    replicates=dict.fromkeys("23", 1000),
    flow_units="ft3/s",
    choose=_choose,
    figures=_figures,
    reasons={
        "shpse": "SHPSE as the paper defines it does not give the printed figures. We follow the definition.",
        "bshm-edge": "Reading the histogram as a density, we miss BSHM's bias by about 0.02 at the extreme shapes.",
        "bshm-random": "BSHM is random. The printed row is the fit at the pair (8, 6); our runs choose larger shapes.",
        "shm-pair": "The printed row lies between the fits at the coarse and the refined pair. We give the refined.",
        "sign": "The printed bias has lost its minus sign.",
        "asae": "The ASAE of Table 5 does not follow from the definition that gives Table 4's.",
    },
)
