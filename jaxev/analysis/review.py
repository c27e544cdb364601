"""The checks of one station's fit that cost further fits, and so are made only for a report."""

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import numpy as np

from jaxev.analysis.cautions import SIGNIFICANCE
from jaxev.analysis.comparison import Comparison, compare_methods
from jaxev.analysis.results import Analysis, Level, in_units
from jaxev.analysis.text import number
from jaxev.estimators.facts import facts
from jaxev.inference import goodness_of_fit
from jaxev.inference.influence import leave_one_out
from jaxev.inference.points import row_bounds
from jaxev.inference.question import Question
from jaxev.models import Censored

PRINCIPAL_METHODS = ("mle", "gml", "park", "lmom")
# A change in a level is measured against its distance from the record's median, as the zero of many units is arbitrary.
DOMINANT, DISAGREEMENT = 0.2, 0.25
_MOST_REFITS = 3000


@dataclass(frozen=True)
class Review:
    """`focus` is the level that the checks are about. A check that cannot be made is None, and `skipped` says why."""

    analysis: Analysis
    focus: Level
    comparison: Comparison
    leave_one_out: np.ndarray | None
    p_value: float | None
    skipped: list[str]


def review(analysis: Analysis) -> Review:
    """Make the checks, and add what they find to the analysis's warnings."""
    subject, fit, (result,) = analysis.subject, analysis.fit, analysis.results
    key, suitable, skipped = jax.random.key(analysis.seed), subject.suitable_methods(), []
    focus = result.focus
    methods = dict.fromkeys([analysis.method, *(name for name in PRINCIPAL_METHODS if name in suitable)])
    comparison = compare_methods(subject, list(methods), [level.period for level in result.levels], analysis.seed)
    change = p_value = None
    if facts(fit).n_rows > _MOST_REFITS:
        skipped.append(f"The influence of single values was not measured, as there are over {_MOST_REFITS:,}.")
    elif np.isfinite(focus.estimate):
        change = np.asarray(leave_one_out(Question(fit, None, focus.period), key))
    if isinstance(subject.data, Censored):
        skipped.append("The fit was not tested, as the test needs exact values; judge it by the plots.")
    elif np.isfinite(tested := float(goodness_of_fit(fit, key).p_values.anderson_darling)):  # type: ignore[union-attr]
        p_value = tested
    else:
        skipped.append("The fit was not tested, as most bootstrap refits failed; judge it by the plots.")
    found = Review(analysis, focus, comparison, change, p_value, skipped)
    result.warnings += [*_dominant_value(found), *_disagreement(found), *_poor_fit(found)]
    return found


def _rise(found: Review) -> float:
    median = float(np.nanmedian(found.analysis.subject.fitted_values))
    return float(np.maximum(abs(found.focus.estimate - median), found.analysis.results[0].spread(median)))


def _dominant_value(found: Review) -> Iterator[str]:
    if found.leave_one_out is None:
        return
    analysis, focus, change = found.analysis, found.focus, found.leave_one_out
    (lower, upper, count), (result,), years = row_bounds(analysis.fit), analysis.results, analysis.subject.row_years

    def named(row: int) -> str:
        dated = years is not None and row < len(years) and np.isfinite(years[row])
        value = f"{lower[row]:.6g}" if lower[row] == upper[row] else f"between {lower[row]:.6g} and {upper[row]:.6g}"
        return f"the value {value}" + (f" of {years[row]:.0f}" if dated and years is not None else "")

    row = int(np.argmax(np.nan_to_num(np.abs(change))))
    if abs(change[row]) > DOMINANT * _rise(found):
        yield (
            f"One value dominates: without {named(row)}, the {focus.period:g}-year level would be"
            f" {in_units(focus.estimate + change[row], result)} in place of {in_units(focus.estimate, result)}."
            " Check that value; do not drop it only for being extreme."
        )
    if (vital := np.flatnonzero((count > 0) & np.isnan(change))).size:
        others = f" or any one of {vital.size - 1} more" if vital.size > 1 else ""
        yield f"Fragile fit: without {named(int(vital[0]))}{others}, {analysis.method} gives no estimate."


def _disagreement(found: Review) -> Iterator[str]:
    levels = {
        entry.method: level.estimate
        for entry in found.comparison.stations[0]
        for level in entry.result.levels
        if level.period == found.focus.period and np.isfinite(level.estimate)
    }
    if levels and np.ptp(list(levels.values())) > DISAGREEMENT * _rise(found):
        ends = (choose(levels, key=levels.__getitem__) for choose in (min, max))
        low, high = (f"{in_units(levels[name], found.analysis.results[0])} ({name})" for name in ends)
        yield f"Methods disagree: the {found.focus.period:g}-year level runs from {low} to {high}."


def _poor_fit(found: Review) -> Iterator[str]:
    if found.p_value is not None and found.p_value < SIGNIFICANCE:
        yield (
            f"Poor fit: the Anderson-Darling test rejects this distribution (p = {number(found.p_value, 2)})."
            " Mixed causes, a trend or coarse rounding can do that; see the quantile plot."
        )
