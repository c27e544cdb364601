"""Plots of return levels against the return period."""

from collections.abc import Mapping
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxev.analysis.text import percent, printable
from jaxev.analysis.uncertainty import level_intervals
from jaxev.estimators.facts import facts
from jaxev.estimators.fitting import without_prior
from jaxev.estimators.result import Fit
from jaxev.inference import Interval
from jaxev.inference.points import Points, observed_points, one_sample, period_grid, periods_of, periods_of_zeros
from jaxev.report import style
from jaxev.wording import warn

_CURVE, _BAND = 128, 32  # points


def plot_return_levels(
    fit: Fit,
    ax: Axes | None = None,
    *,
    units: str = "",
    kind: str | None = "auto",
    level: float = 0.95,
    key: Any = None,
    longest: float = 200,
) -> Axes:
    """The fitted levels of one sample against the period, with a band of intervals and the observations.

    `kind`, `level` and `key` are as for `jaxev.interval`, and `kind=None` draws no band. The axis runs to `longest`
    years, or to the rarest observation. Where an interval is very wide or unbounded, the band leaves the plot.

    A penalised fit also gets the levels and the interval without its prior, and a `FitWarning` if those levels leave
    the band.

    With covariates, the levels are for `fit.at(...)` or else for their means, and the observations are moved there.

    >>> ax = jaxev.report.plot_return_levels(jaxev.fit(jaxev.example("portpirie")), units="m", kind="wald")
    >>> ax.get_ylabel()
    'Return level (m)'
    """
    given, fit = fit, one_sample(fit)
    where = " at the covariates' means" * facts(given).at_means
    points = observed_points(fit)
    longest = _longest(fit, points, longest)
    periods, marks = period_grid(fit, longest, _CURVE), period_grid(fit, longest, _BAND)
    band = None if kind is None else level_intervals(fit, marks, kind, level, key)
    ax = style.axes(ax)
    curve = np.asarray(fit.return_level(periods))
    ax.plot(periods, curve, label=f"Fitted{where}", **style.FITTED)
    _draw_observations(ax, fit, points)
    if band is not None:
        seen = np.concatenate([curve, points.value])
        low, high = np.min(seen[np.isfinite(seen)]), np.max(seen[np.isfinite(seen)])
        span = high - low
        near = partial(np.clip, a_min=low - 100 * span, a_max=high + 100 * span)
        ends = near([band.lower, band.upper])
        ax.fill_between(marks, *ends, label=f"{percent(level)} interval", **style.BAND)
        if (plain := _without_prior(fit, marks, band, level)) is not None:
            ends = np.vstack([ends, near([plain.lower, plain.upper])])
            ax.plot(marks, plain.estimate, label="Without the prior", linestyle="--", **style.UNPENALISED)
            ax.plot(
                marks, ends[2:].T, label=[f"Its {percent(level)} interval", "_"], linestyle=":", **style.UNPENALISED
            )
        bottom = max(np.fmin.reduce(ends, None, initial=low), low - span)
        top = min(np.fmax.reduce(ends, None, initial=high), high + span)
        ax.set_ylim(bottom - 0.03 * span, top + 0.03 * span)
    return style.finish_periods(ax, units, fit.minima)


def _without_prior(fit: Fit, periods: np.ndarray, band: Interval, level: float) -> Interval | None:
    if not (fits := without_prior(fit).values()):
        return None
    if (plain := next((own for own in fits if not int(own.status)), None)) is None:
        warn("without the prior there is no estimate, so the plot shows the penalised interval alone")
        return None
    found = level_intervals(plain, periods, "auto", level, None)
    if (outside := periods[(found.estimate < band.lower) | (found.estimate > band.upper)]).size:
        warn(
            f"the prior overrules the data: without it, levels between {outside[0]:.3g} and {outside[-1]:.3g} years lie"
            " outside the penalised interval; unless the prior is known to suit this site, use the interval without it"
        )
    return found


def plot_methods(fits: Mapping[str, Fit], ax: Axes | None = None, *, units: str = "", longest: float = 200) -> Axes:
    """The return levels of several named fits of one sample, with its observations.

    A fit with no estimate is named as such in the legend.

    >>> floods = jaxev.example("saskatchewan")
    >>> ax = jaxev.report.plot_methods({name: jaxev.fit(floods, method=name) for name in ("mle", "gml")})
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['mle', 'gml', 'Observed']
    """
    usable = {name: one_sample(fit) for name, fit in fits.items() if not np.all(np.asarray(fit.status))}
    if not usable:
        raise ValueError("none of the fits has an estimate to plot")
    first = next(iter(usable.values()))
    points, ax = observed_points(first), style.axes(ax)
    for name, colour, dashes in zip(fits, cycle(style.COLOURS), cycle(style.DASHES)):
        label = printable(str(name))
        label = " " * label.startswith("_") + label  # matplotlib hides a label that starts with an underscore
        if name not in usable:
            ax.plot([], [], linestyle="none", label=f"{label}: no estimate")
            continue
        periods = period_grid(usable[name], _longest(first, points, longest), _CURVE)
        levels = np.asarray(usable[name].return_level(periods))
        ax.plot(periods, levels, color=colour, linestyle=dashes, linewidth=1.6, label=label)
    _draw_observations(ax, first, points)
    return style.finish_periods(ax, units, first.minima)


def _longest(fit: Fit, points: Points, longest: float) -> float:
    if not 1.5 < longest < np.inf:
        raise ValueError("longest must be a return period of 2 years or more")
    return float(np.max(np.append(periods_of(fit, points.beyond), periods_of_zeros(fit, points)), initial=longest))


def _draw_observations(ax: Axes, fit: Fit, points: Points) -> None:
    periods, ranged = periods_of(fit, points.beyond), points.ends[0] != points.ends[1]
    label = "Observed, adjusted for covariates" if facts(fit).has_covariates else "Observed"
    if points.zeros:
        style.dots(ax, periods_of_zeros(fit, points), np.zeros(points.zeros), "Zeros", "s")
    style.dots(ax, periods, points.value, label + f"\n({points.hidden:,} censored not shown)" * bool(points.hidden))
    if ranged.any():
        ax.vlines(periods[ranged], *points.ends[:, ranged], color=style.BLACK, linewidth=0.8)
