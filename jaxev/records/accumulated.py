"""Running totals, such as the rain since midnight: how they are known, and the amount of each step."""

from collections.abc import Iterator

import numpy as np

from jaxev.models.dates import DAY, SECOND
from jaxev.records.rows import Rows
from jaxev.wording import Caution, Note, counted, either, listed, option

_GLANCE = 100_000  # rows of each station
_MINUTE = 60 * SECOND


def _stations(rows: Rows) -> Iterator[tuple[str | None, slice]]:
    if rows.station is None:
        yield None, slice(0, len(rows.values))
        return
    ends = np.searchsorted(rows.station, np.arange(len(rows.stations) + 1))
    yield from ((name, slice(*ends[i : i + 2])) for i, name in enumerate(rows.stations) if ends[i] < ends[i + 1])


def _minute_of_day(times: np.ndarray) -> np.ndarray:
    return (times - times.astype("M8[D]")) // _MINUTE


def _restarts(values: np.ndarray, times: np.ndarray, step: np.timedelta64) -> np.ndarray | None:
    """The minutes of the day at which a running total starts again, or None if the values are no such total.

    A total falls only when it starts again: at one or two times of day, or else seldom and to almost nothing.
    """
    values, times = values[:_GLANCE], times[:_GLANCE]
    before, after, slack = values[:-1], values[1:], 1e-5 * values.max()  # packed values waver in their last digit
    counts = (np.diff(times) < step * 3 // 2) & (before > slack)
    falls, level = counts & (after < before - slack), counts & (np.abs(after - before) <= slack)
    rises = counts & ~falls & ~level
    if values.min() < -slack or rises.sum() < 10 or 2 * falls.sum() > counts.sum():
        return None
    minutes, often = np.unique(_minute_of_day(times[1:][falls]), return_counts=True)
    daily = often > 0.2 * falls.sum()
    emptied = after[falls] < 0.5 * before[falls]
    if step <= DAY / 4 and falls.sum() >= 5 and often[daily].sum() >= 0.95 * falls.sum() and emptied.mean() > 0.5:
        return minutes[daily] if 4 * daily.sum() <= DAY / step else None
    seldom = falls.sum() <= 0.04 * counts.sum() and emptied.sum() >= 0.8 * falls.sum()
    return minutes[:0] if seldom and level.sum() > 0.2 * counts.sum() else None


def _since(minutes: np.ndarray) -> str:
    starts = listed(f"{minute // 60:02}:{minute % 60:02}" for minute in minutes)
    return f"start again with the value of {starts} each day" if len(minutes) else "seldom or never start again"


def about_accumulation(rows: Rows, step: np.timedelta64, in_memory: bool) -> Iterator[Caution]:
    """The rows are in order of station and time, and none is missing."""
    assert rows.times is not None
    for name, own in _stations(rows):
        if (minutes := _restarts(rows.values[own], rows.times[own], step)) is not None:
            how = "give jaxev.analyse" if in_memory else either("read it with", "pass")
            yield Caution(
                f"Accumulated: the values look like running totals, which rise and {_since(minutes)}. Their maxima"
                " are then not those of one step, and totals of them count the same amount many times. To take their"
                f" differences, {how} {option('accumulated', True)}."
            ).of(name)


def take_differences(rows: Rows, step: np.timedelta64, notes: list[str]) -> None:
    """Replace running totals, in place, by the amount of each step. That is unknown after a gap, and left out."""
    assert rows.times is not None
    for name, own in _stations(rows):
        values, times = rows.values[own], rows.times[own]
        if (minutes := _restarts(values, times, step)) is None:
            doubt = "The values do not look like running totals, as they fall too often or too little"
            notes.append(Caution(f"{doubt}; check {option('accumulated', True)}.").of(name))
        amounts = np.diff(values, prepend=np.nan)
        follows = np.append(False, np.diff(times) < step * 3 // 2)
        afresh = np.isin(_minute_of_day(times), [] if minutes is None else minutes) | (follows & (amounts < -values))
        rows.values[own] = np.where(afresh, values, np.where(follows, amounts.clip(min=0).round(10), np.nan))
        what = "running totals" if minutes is None else f"running totals that {_since(minutes)}"
        notes.append(Note(f"Took the differences of {what}.").of(name))
        if wavers := np.count_nonzero(follows & ~afresh & (amounts < -1e-5 * values.max())):
            notes.append(Note(f"Read {counted(wavers, 'small fall')} in the total as 0.").of(name))
    if (unknown := np.isnan(rows.values)).any():
        notes.append(f"Left out {counted(unknown.sum(), 'value')} with no total one step before.")
        rows.keep(~unknown)
