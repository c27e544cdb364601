"""Which columns of a table are its times, its stations and its measurements."""

import re
from dataclasses import dataclass
from itertools import islice

import numpy as np

from jaxev.records.options import Options
from jaxev.records.tables.cells import Cells
from jaxev.records.tables.dates import is_clock, is_date
from jaxev.records.tables.layout import is_year
from jaxev.records.tables.names import key, role
from jaxev.records.tables.numbers import is_missing, is_number, to_number
from jaxev.records.tables.splitting import column_names, find_column
from jaxev.wording import option, quoted

_CALENDAR = ("date", "year", "water_year", "month", "day", "day_of_year", "hour", "minute", "clock")


@dataclass(frozen=True)
class Roles:
    values: list[Cells]  # one, or one for each station of a wide table
    calendar: dict[str, Cells]  # by the roles in `_CALENDAR`
    station: Cells | None
    numeric: list[Cells]  # whatever else might serve as a covariate


def assign_roles(columns: list[Cells], options: Options, notes: list[str]) -> Roles:
    station = None if options.by is None else find_column(columns, options.by, "by")
    chosen = None if options.column is None else find_column(columns, options.column, "column")
    time = None if options.time is None else find_column(columns, options.time, "time")
    samples = {column: _sample(column, options.missing) for column in columns}
    parts = {column: _part(column, sample) for column, sample in samples.items() if column is not station}
    if chosen is not None:
        if chosen in (station, time) or (role(chosen.name) in _CALENDAR and parts[chosen] in _CALENDAR):
            raise ValueError(f"{quoted(chosen.name)} labels the rows; give {option('column')} a column of measurements")
        parts[chosen] = "value"
    _demote_false_years(parts, time)
    calendar: dict[str, Cells] = {}
    for column, part in parts.items():
        if part in _CALENDAR:
            calendar.setdefault(part, column)
    if time is not None:
        years = bool(samples[time]) and all(map(is_year, samples[time]))
        parts[time] = ("water_year" if parts.get(time) == "water_year" else "year") if years else "date"
        kept = () if years else ("clock", "hour", "minute")
        calendar = {part: calendar[part] for part in kept if part in calendar} | {parts[time]: time}
    if station is None and not options.wide:
        _require_one_station(parts)
        labels = samples[columns[0]]
        if not calendar and parts[columns[0]] == "text" and 1 < len(set(labels)) <= len(labels) / 2:
            notes.append(f"Pooled all rows; if {quoted(columns[0].name)} names stations, pass {option('by')}.")
    values = [chosen] if chosen is not None else _value_columns(columns, parts, options.wide)
    numeric = [column for column in parts if column not in values and _is_numeric(samples[column])]
    return Roles(values, calendar, station, [column for column in numeric if parts[column] not in ("date", "station")])


def _sample(column: Cells, missing: tuple[str, ...]) -> list[str]:
    filled = (cell for cell in column if cell and not is_missing(cell) and cell not in missing)
    return list(islice(filled, 200))


def _is_numeric(sample: list[str]) -> bool:
    return bool(sample) and 3 * sum(map(is_number, sample)) >= len(sample)


def _part(column: Cells, sample: list[str]) -> str:
    """The part that a column plays, from its name and its first cells."""
    named = role(column.name)
    if not sample:
        return "empty"
    if named == "station":  # unless it is a reading, as in "Gauge (m)"
        fractions = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in sample)
        varied = len(set(sample)) > len(sample) / 4
        return "value" if (column.units or fractions) and varied and _is_numeric(sample) else named
    if 2 * sum(map(is_clock, sample)) > len(sample):
        return "clock"
    numbers = np.array([number[0] for number in map(to_number, sample) if number])
    if _are_years(sample, numbers, named is not None or "year" in key(column.name).split("_")):
        return named if named in ("water_year", "index", "detail") else "year"
    if 2 * sum(map(is_date, sample)) > len(sample):
        return "date"
    counts_up = len(numbers) >= 3 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
    if named == "water_year" and not len(numbers):
        return "text"
    elapsed = key(column.name).startswith("time") and len(numbers) == len(sample) and numbers.min() < 1000
    if named is not None and not (named == "date" and (counts_up or elapsed)):
        return named
    if counts_up or named == "date":
        return "index"
    with_units = sum(re.fullmatch(r"-?\d[\d.,]*(?: \D\S{0,5}|c?m|mm|cfs)", cell) is not None for cell in sample)
    return "value" if _is_numeric(sample) or 2 * with_units > len(sample) else "text"


def _are_years(sample: list[str], numbers: np.ndarray, expected: bool) -> bool:
    """Years fill most of their range, which measurements of the same size do not."""
    years = np.unique([int(cell[:4]) for cell in sample if is_year(cell)])
    if sum(map(is_year, sample)) < 0.9 * len(sample):
        return False
    if not len(numbers):  # 1950/51, unless these are the months of a year
        return all((int(cell[:4]) + 1) % 100 == int(cell[-2:]) for cell in sample if is_year(cell))
    return expected or (years[0] >= 1500 and (len(years) == 1 or np.median(np.diff(years)) <= 2))


def _demote_false_years(parts: dict[Cells, str], time: Cells | None) -> None:
    """Beside a column that is named as the time, one that only looks like years is a measurement."""
    timed = [column for column, part in parts.items() if part in ("date", "year", "water_year")]
    guessed = [
        column for column in timed if parts[column] == "year" and not _is_named_time(column) and column is not time
    ]
    for column in guessed if len(guessed) < len(timed) or time is not None else guessed[1:]:
        parts[column] = "value"


def _is_named_time(column: Cells) -> bool:
    return role(column.name) is not None or "year" in key(column.name).split("_")


def _require_one_station(parts: dict[Cells, str]) -> None:
    for column, part in parts.items():
        if part == "station":
            names = {cell for cell in column if not is_missing(cell)}
            if 1 < len(names) < len(column.lines):
                raise ValueError(
                    f"column {quoted(column.name)} names {len(names):,} stations; pass {option('by')} to keep them"
                    " apart, or rename the column to pool them"
                )


def _value_columns(columns: list[Cells], parts: dict[Cells, str], wide: bool) -> list[Cells]:
    found = [column for column, part in parts.items() if part == "value"]
    if wide:  # stations may be named "Station 1" or "River"
        found = [c for c, part in parts.items() if part == "value" or (part == "station" and _is_measured(c))]
    if not found and {"date", "year", "water_year"} & set(parts.values()):  # measurements that happen to count up
        found = [c for c, part in parts.items() if part == "index" and not role(c.name) and c is not columns[0]]
    if not found:
        raise ValueError(f"found no column of measurements among {column_names(columns)}; pass {option('column')}")
    if len(found) > 1 and not wide:
        advice = f"pass {option('column')}, or {option('wide')} if each is a station"
        if [column.name for column in columns] == ["column 1", "column 2"]:
            advice += f", or {option('decimal')} if a comma is the decimal mark"
        raise ValueError(f"several columns could be the values ({column_names(found)}); {advice}")
    return found


def _is_measured(column: Cells) -> bool:
    sample = _sample(column, ())
    return _is_numeric(sample) and len(set(sample)) > 1
