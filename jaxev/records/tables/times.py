"""The time and year of each row of a table, from whichever calendar columns it has."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from jaxev.records.tables.cells import SEPARATOR, Cells
from jaxev.records.tables.dates import NO_TIME, compose, is_date, parse_dates
from jaxev.records.tables.numbers import is_missing, is_number, to_number
from jaxev.records.years import month_number
from jaxev.wording import option, quoted

_RANGES = {"month": (1, 12), "day": (1, 31), "day_of_year": (1, 366), "hour": (0, 24), "minute": (0, 59)}


def row_times(
    calendar: dict[str, Cells], order: str | None, notes: list[str]
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Times (n,) and stated years (n,), each None if the table does not give them."""
    year = calendar.get("water_year") or calendar.get("year")
    years = None if year is None else _years(year, notes)
    if "date" in calendar:
        try:
            times = column_times(calendar["date"], order, notes)
        except ValueError as error:
            if years is None or len(np.unique(years)) < len(years):
                raise
            notes.append(f"Used the years and not the dates, because {error}.")
            return None, years
    elif "year" in calendar and years is not None and calendar.keys() & {"month", "day_of_year"}:
        times = _from_parts(calendar, years if year is calendar["year"] else _years(calendar["year"], notes))
    else:
        return None, years
    return times + _time_of_day(calendar), years


def _by_cell(cells: Cells, numbers: dict[str, float], codes: np.ndarray, low: int, high: int, what: str) -> np.ndarray:
    """Whole numbers (n,) from the number that each distinct cell stands for; NaN where the cell is missing."""
    for code, (cell, number) in enumerate(numbers.items()):
        if not is_missing(cell) and not (low <= number <= high and number == int(number)):
            raise cells.error(int(np.argmax(codes == code)), f"is not {what}; correct it, or pass {option('time')}")
    return np.array(list(numbers.values()), float)[codes]


def _exact(cell: str) -> float:
    number = to_number(cell) or to_number(cell, ",")
    return number[0] if number and not number[1] else np.nan


def _years(cells: Cells, notes: list[str]) -> np.ndarray:
    codes, distinct = cells.factorize()
    spans = {cell: int(cell[:4]) + 1.0 for cell in distinct if re.fullmatch(r"\d{4}[-/\u2013](\d\d)?\d\d", cell)}
    if spans:
        notes.append(f"Years such as {quoted(next(iter(spans)))} are named for the year in which they end.")
    numbers = {cell: spans.get(cell) or float(np.floor(_exact(cell))) for cell in distinct}
    return _by_cell(cells, numbers, codes, 0, 1_000_000, "a year")


def _field(calendar: dict[str, Cells], part: str) -> np.ndarray:
    codes, distinct = calendar[part].factorize()
    numbers = {cell: (month_number(cell) if part == "month" else 0) or _exact(cell) for cell in distinct}
    return _by_cell(calendar[part], numbers, codes, *_RANGES[part], f"a valid {part.replace('_', ' ')}")


def _from_parts(calendar: dict[str, Cells], years: np.ndarray) -> np.ndarray:
    ones = np.ones(len(years))
    ordinal = "day_of_year" in calendar and not {"month", "day"} <= calendar.keys()
    last = "day_of_year" if ordinal else "day" if "day" in calendar else "month"
    parts = [years, ones if ordinal else _field(calendar, "month"), ones if last == "month" else _field(calendar, last)]
    known = ~np.isnan(parts[0] + parts[1] + parts[2])
    year, month, day = (np.nan_to_num(part).astype(np.int32) for part in parts)
    if ordinal:
        times = compose(year, month, month) + (day - 1).astype("m8[D]")
        times[times.astype("M8[Y]").astype(int) + 1970 != year] = NO_TIME
    else:
        times = compose(year, month, day)
    times[~known] = NO_TIME
    return times  # 30 February is NaT, which is an error only if the row has a value


def _time_of_day(calendar: dict[str, Cells]) -> np.ndarray:
    seconds = np.zeros(1)
    if "clock" in calendar:
        clock = calendar["clock"]
        blocks = [
            SEPARATOR.join(
                "1970-01-01" if is_missing(cell) else f"1970-01-01 {cell}" for cell in block.split(SEPARATOR)
            )
            for block in clock.blocks
        ]
        return parse_dates(replace(clock, blocks=blocks), None, []) - np.datetime64(0, "s")
    for part, length in (("hour", 3600), ("minute", 60)):
        if part in calendar:
            seconds = seconds + length * np.nan_to_num(_field(calendar, part))
    return seconds.astype(np.int64).astype("m8[s]")


def column_times(cells: Cells, order: str | None, notes: list[str]) -> np.ndarray:
    """Times (n,) from a column of dates, or of the numbers that programs write for them."""
    sample = list(islice((cell for cell in cells if not is_missing(cell)), 50))
    if not sample or any(map(is_date, sample)) or not all(map(is_number, sample)):
        return parse_dates(cells, order, notes)
    numbers = np.fromiter(map(_exact, cells), float, len(cells.lines))
    known = ~np.fromiter(map(is_missing, cells), bool, len(cells.lines))
    if ((numbers[known] > 1500) & (numbers[known] < 2300)).all():
        whole = np.nan_to_num(numbers).astype(int)
        start, end = ((whole + shift - 1970).astype("M8[Y]").astype("M8[s]").astype(float) for shift in (0, 1))
        seconds, spelling = start + (end - start) * (numbers - whole), "years and their fractions"
    elif ((numbers[known] >= 1) & (numbers[known] < 110_000)).all():
        seconds, spelling = (numbers - 25569) * 86400, "spreadsheet day numbers, counted from 1900"
    elif (wrong := known & ~((numbers > 1e7) & (numbers < 5e9))).any():
        raise cells.error(int(np.argmax(wrong)), f"is not a date; write it as YYYY-MM-DD, or pass {option('time')}")
    else:
        seconds, spelling = numbers, "seconds since 1970"
    notes.append(f"Read the numbers in {quoted(cells.name)} as {spelling}.")
    return np.where(known, np.rint(np.nan_to_num(seconds)).astype(np.int64).astype("M8[s]"), NO_TIME)
