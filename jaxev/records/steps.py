"""Rows that fall between the steps of a series, as an airport's special reports do between its hourly ones."""

from collections.abc import Iterator

import numpy as np

from jaxev.models.dates import DAY, MILLISECOND
from jaxev.records.record import Record
from jaxev.records.rows import Rows
from jaxev.records.unused import Unused
from jaxev.records.where import advice, part_of_time
from jaxev.wording import Caution, Note, counted, quoted

_FASTER_LOGGING = 2 * DAY  # equal short gaps that last this long are a new step, and not extra reports


class BetweenSteps(Note):
    """It does no harm to a maximum, and becomes a warning with its `remedy` where values are added up."""

    remedy = ""


def between_steps(rows: Rows, step: np.timedelta64, unused: Unused, in_memory: bool) -> Iterator[BetweenSteps]:
    """The rows are in order of station and time."""
    assert rows.times is not None
    gaps = np.diff(rows.times)
    if step > DAY or not (short := (gaps < step * 3 // 4) & rows.same_station()).any():
        return
    first = np.flatnonzero(np.append(True, gaps[1:] != gaps[:-1]))
    lengths = np.diff(first, append=len(gaps))
    extra = short & np.repeat((gaps[first] * lengths < _FASTER_LOGGING) | (lengths < 8), lengths)
    crowded, alone = (
        np.append(extra, False) | np.append(False, extra),
        ~np.append(short, False) & ~np.append(False, short),
    )
    phases = (rows.times - np.datetime64(0, "s")) // MILLISECOND % (step // MILLISECOND)
    usual, counts = np.unique(phases[alone], return_counts=True)
    on_a_step = np.isin(phases, usual[counts >= 0.02 * counts.sum()])
    if not (between := crowded & ~on_a_step).any() or on_a_step.mean() < 0.3:  # events at any time have no steps
        return
    when = str(rows.times[np.argmax(between)]).replace("T", " ")
    text, remedy = f"{counted(between.sum(), 'row')} fall between the steps, the first at {when}", "remove those rows"
    if (marked := unused.marking(rows, between)) is not None:
        text, remedy = f"{text}; column {quoted(marked[0])} tells them apart", f"pass {advice(marked[0], *marked[1])}"
    elif not in_memory:
        for part in ("minute", "hour"):
            own, steps = part_of_time(rows.times[between], part), np.unique(part_of_time(rows.times[on_a_step], part))
            if len(steps) <= 12 and np.isin(own, steps).mean() < 0.05:
                remedy = f"pass {advice(part, *steps)}"
                break
    note = BetweenSteps(f"{text}.")
    note.remedy = remedy
    yield note


def about_crowded_totals(series: Record, crowded: int, of: int) -> Iterator[Note]:
    """Of the totals that were taken from one station, those whose windows hold more rows than steps."""
    if not crowded:
        return
    text = f"{crowded:,} of the {of:,} totals add up more rows than their window has steps"
    if (between := next((note for note in series.notes if isinstance(note, BetweenSteps)), None)) is None:
        yield Note(f"{text}, where the logging was faster; each row was taken to hold only its own time.")
    else:
        yield Caution(
            f"Extra rows: {text}. {between} If each repeats a part of the next full step, as an airport's special"
            f" reports do, the totals are too large; {between.remedy}."
        )
