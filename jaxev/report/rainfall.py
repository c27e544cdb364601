"""The chart of intensity, duration and frequency."""

from collections.abc import Sequence
from itertools import cycle

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from jaxev.analysis.text import percent, with_units
from jaxev.procedures.rainfall.result import Curves
from jaxev.records.durations import label
from jaxev.report import style

_CURVE, _BAND = 100, 12  # points
_MOST_TICKS = 7


def plot_idf(
    curves: Curves,
    ax: Axes | None = None,
    *,
    return_periods: Sequence[float] = (2, 10, 100),
    units: str = "",
    level: float | None = 0.95,
) -> Axes:
    """One sample's intensity against the duration on logarithmic axes, a curve for each period, with the maxima.

    `units` are those of the depths. The bands are adjusted profile intervals, and `level=None` draws none.

    >>> jaxev.report.plot_idf(jaxev.idf(jaxev.example("uccle")), units="mm", level=None).get_ylabel()
    'Intensity (mm/h)'
    """
    if not isinstance(curves, Curves) or curves.fit.status.ndim:
        raise ValueError("this plot needs the result of jaxev.idf for one sample; pick one, as in curves[0]")
    if curves.fit.status:
        raise ValueError(f"this fit has no estimate to plot: {curves.fit._failures(curves.fit.status)}")
    ax, durations = style.axes(ax), np.array(curves.durations)
    fine, coarse = (np.geomspace(durations[0], durations[-1], count) for count in (_CURVE, _BAND))
    periods = sorted(np.ravel(return_periods).tolist(), reverse=True)
    for period, colour, dashes in zip(periods, cycle(style.COLOURS), cycle(style.DASHES)):
        ax.plot(fine, curves.intensity(fine, period), color=colour, linestyle=dashes, label=f"{period:g} years")
        if level is not None:
            band = jax.device_get(curves._interval(coarse, period, "auto", level, None))
            ax.fill_between(coarse, band.lower, band.upper, **style.band(colour))
    if level is not None:
        ax.fill_between([], [], label=f"{percent(level)} intervals", **style.band(style.GREY))
    d, intensity = np.broadcast_arrays(durations, np.asarray(curves.depths) / durations)
    ax.plot(d[intensity > 0], intensity[intensity > 0], "_", color=style.GREY, alpha=0.6, label="Annual maxima")
    ax.set(xscale="log", yscale="log")
    ticks = _apart(durations)
    ax.set_xticks(ticks, [label(tick).replace("min", " min").replace("h", " h") for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    return style.finish(ax, "Duration", with_units("Intensity", f"{units}/h" if units else "per hour"), "upper right")


def _apart(durations: np.ndarray) -> list[float]:
    """Those whose labels have room, from the longest down."""
    ticks, least = [durations[-1]], (durations[-1] / durations[0]) ** (1 / _MOST_TICKS)
    for duration in durations[-2::-1]:
        ticks += [duration] * bool(ticks[-1] / duration >= least)
    return ticks[::-1]
