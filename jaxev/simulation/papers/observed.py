"""A paper's cells that come from fits to real series."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from jaxev.distributions import Params
from jaxev.estimators.facts import facts
from jaxev.estimators.fitting import fit_quietly
from jaxev.estimators.presets import resolve
from jaxev.estimators.result import Fit
from jaxev.inference import bootstrap, goodness_of_fit
from jaxev.inference.intervals import interval_quietly
from jaxev.inference.question import Question
from jaxev.models.status import Status
from jaxev.simulation.papers.cells import Cell, Finding, last_digit
from jaxev.simulation.papers.paper import Reproduction
from jaxev.simulation.tally import Measured

_CUBIC_METRES = {"m3/s": 1.0, "ft3/s": 0.3048**3}
_STATISTICS = {"CM": "cvm", "K-S": "ks"}
_PARTS = {"F<=0.9": "body", "F>0.9": "tail"}
_RESAMPLES = 1000
_OPTIMISER = 1e-3  # relative


class Unavailable(Exception):
    """The series that a cell needs is not at hand. The message says why."""


def values_for(reproduction: Reproduction, cell: Cell) -> np.ndarray:
    """The series of a cell's site, cut to the paper's years and in its units."""
    if cell.site not in reproduction.series:
        raise Unavailable("The series was not supplied.")
    x, years, units = reproduction.series[cell.site]
    kept = ~np.isnan(x)
    if cell.years and years is not None:
        first, last = map(int, cell.years.split("-"))
        kept &= (years >= first) & (years <= last)
    if kept.sum() != int(cell.n):
        span = f" in {cell.years}" if cell.years and years is not None else ""
        raise Unavailable(f"The series of {cell.site} has {kept.sum()} values{span}, and the paper's had {cell.n}.")
    wanted = reproduction.paper.flow_units
    return x[kept] * (_CUBIC_METRES[units] / _CUBIC_METRES[wanted] if wanted and units in _CUBIC_METRES else 1)


def fit_for(reproduction: Reproduction, cell: Cell, x: np.ndarray) -> Fit:
    paper = reproduction.paper
    method = paper.choose(cell, x, reproduction.key_for("series", 0)) or resolve(paper.methods[cell.method])
    return fit_quietly(x, cell.family, method)


def observe_cells(reproduction: Reproduction, cells: Iterable[Cell]) -> dict[Cell, Finding]:
    rows = defaultdict(list)
    for cell in cells:
        rows[cell.table, cell.site, cell.n, cell.method].append(cell)
    findings: dict[Cell, Finding] = {}
    for row in rows.values():
        try:
            x = values_for(reproduction, row[0])
        except Unavailable as reason:
            findings |= dict.fromkeys(row, Finding(replicates=0, note=str(reason)))
            continue
        fit = fit_for(reproduction, row[0], x)
        if status := Status(int(fit.status)):
            findings |= dict.fromkeys(row, Finding(n_failed=1, note=f"Our fit has the status {status.name}."))
            continue
        quantities = _Quantities(fit, reproduction.key_for("series", 1))
        for cell in row:
            value, se = quantities.measure(cell.quantity)
            # The papers often cut digits off where they should round, and their optimisers stop early.
            usual = max(last_digit(cell.printed), _OPTIMISER * abs(value))
            findings[cell] = Finding(value, se, se, max(usual, reproduction.paper.slack(cell, x)))
    return findings


class _Quantities:
    """Of one fit, by the names that the papers' tables give them."""

    def __init__(self, fit: Fit, key: Any) -> None:
        self._fit, self._key = fit, key

    def measure(self, quantity: str) -> Measured:
        if quantity.startswith("shape 95%"):
            lower, upper = self._shape_limits
            width = Measured(upper.value - lower.value, math.hypot(lower.se, upper.se))
            return {"lower": lower, "upper": upper, "width": width}[quantity.split()[-1]]
        if quantity in Params._fields:
            return Measured(float(getattr(self._fit.params, quantity)), 0.0)
        if quantity.startswith("q"):
            return Measured(float(self._fit.quantile(float(quantity[1:]))), 0.0)
        name, _, part = quantity.partition(" ")
        statistics = getattr(self._goodness, _PARTS[part]) if part else self._goodness
        return Measured(float(getattr(statistics, _STATISTICS.get(name, name.lower()))), 0.0)

    @cached_property
    def _goodness(self) -> Any:
        return goodness_of_fit(self._fit)

    @cached_property
    def _shape_limits(self) -> list[Measured]:
        """By the profile likelihood, or else by the percentile bootstrap, whose limits have a Monte Carlo error."""
        if facts(self._fit).has_likelihood:
            limits = interval_quietly(Question(self._fit, "shape", None), "profile")
            return [Measured(float(end), 0.0) for end in (limits.lower, limits.upper)]
        shapes = np.asarray(bootstrap(self._fit, self._key, _RESAMPLES, parametric=False).params.shape)
        step = math.sqrt(0.025 * 0.975 / _RESAMPLES)
        ends = np.nanquantile(shapes, np.add.outer([0.025, 0.975], [-2 * step, 0, 2 * step]))
        return [Measured(float(end), float(above - below) / 4) for below, end, above in ends]
