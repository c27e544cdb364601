"""A table with time across its header, turned into one with a row for each value."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from jaxev.records.options import Options
from jaxev.records.tables.cells import SEPARATOR, Cells
from jaxev.records.tables.dates import is_clock, is_date
from jaxev.records.tables.names import key, role
from jaxev.records.tables.numbers import is_missing, is_number
from jaxev.records.tables.pattern import is_year
from jaxev.records.years import month_number
from jaxev.wording import Caution, listed, quoted

VALUES = "value"


def upright(columns: list[Cells], options: Options, notes: list[str]) -> tuple[list[Cells], Options]:
    """The same columns and options if the table is upright already, or if the user has named one of its columns."""
    if options.column is not None or len(columns) < 3:
        return columns, options
    keys = {role(column.name) for column in columns if any(column.blocks[0].split(SEPARATOR, 3)[:3])}
    by_year = bool(keys & {"year", "water_year"}) or _all(columns[0], is_year)
    dated = "date" in keys or _all(columns[0], is_date)
    for part, read_name, applies, least in (
        ("year", _year, not (by_year or dated), 3),
        ("date", _date, not (by_year or dated), 3),
        ("day", _numbered(31), by_year and "month" in keys and "day" not in keys, 28),
        ("month", _month, by_year and not dated and "month" not in keys, 3),
        ("month", _numbered(12), by_year and not dated and "month" not in keys and not options.wide, 12),
        ("time of day", lambda name: name * is_clock(name), dated or "day" in keys, 4),
    ):
        across = {column: label for column in columns if (label := read_name(column.name))} if applies else {}
        numbered = sum(bool(re.fullmatch(r"\D{0,8}\d+", column.name)) for column in columns)
        if len(set(across.values())) == len(across) >= least and (
            part not in ("day", "month") or numbered <= len(across) + 1
        ):
            return _melted(columns, across, part, options, notes)
    return columns, options


def _all(column: Cells, holds: Callable[[str], bool]) -> bool:
    cells = [cell for cell in column.blocks[0].split(SEPARATOR)[:50] if not is_missing(cell)]
    return bool(cells) and all(map(holds, cells)) and role(column.name) != "station"


def _year(name: str) -> str:
    """Such as 1981, 1981/82, X1981 or "1981 [YR1981]"."""
    found = re.fullmatch(r"(?:x|y|yr|wy|year)?[ _]?(\S+)(?: *[(\[].*)?", name, re.IGNORECASE)
    return found[1] if found and is_year(found[1]) and not is_date(found[1]) and found[1][:4] >= "1500" else ""


def _date(name: str) -> str:
    return name * is_date(name)


def _month(name: str) -> str:
    return str(month_number(re.sub(r"\W*[(\[].*|\.$", "", name)) or "")


def _numbered(most: int) -> Callable[[str], str]:
    def label(name: str) -> str:
        found = re.fullmatch(r"(?:d|day|dia|tag|m|month|x|v|value)?_?(\d\d?)", key(name))
        return str(int(found[1])) if found and 1 <= int(found[1]) <= most else ""

    return label


def _melted(
    columns: list[Cells], across: dict[Cells, str], part: str, options: Options, notes: list[str]
) -> tuple[list[Cells], Options]:
    count, lines = len(columns[0].lines), np.tile(columns[0].lines, len(across))
    others = [column for column in columns if column not in across]
    station = options.by if options.by is not None or part not in ("year", "date") or count == 1 else _station(others)
    wanted = {key(str(name)) for name in (station, *options.times) if name is not None}
    wanted |= {
        key(columns[int(name) - 1].name) for name in wanted if name.isdecimal() and 0 < int(name) <= len(columns)
    }
    kept = [
        c
        for c in others
        if key(c.name) in wanted or (part not in ("year", "date") and (role(c.name) or c is columns[0]))
    ]
    long = [replace(column, blocks=column.blocks * len(across), lines=lines) for column in kept]
    if part == "month":
        long = _in_calendar_years(long, [int(label) for label in across.values()], notes)
    if station == "":
        long.append(Cells("station", [SEPARATOR.join(f"row {i + 1}" for i in range(count))] * len(across), lines))
    elif station is not None and str(station).isdecimal() and 0 < int(station) <= len(columns):
        station = columns[int(station) - 1].name
    long.append(Cells(part, [SEPARATOR.join([label] * count) for label in across.values()], lines))
    units = {column.units for column in across if not column.units.upper().startswith("YR")}
    long.append(
        Cells(
            VALUES,
            [block for column in across for block in column.blocks],
            lines,
            units.pop() if len(units) == 1 else "",
        )
    )
    first, *_, last = (quoted(column.name) for column in across)
    what = "one series" if station is None else "a series for each station"
    unused = [quoted(column.name) for column in others if column not in kept]
    notes.append(
        f"Read the columns {first} to {last} as {part}s of {what}{f', and left out {listed(unused)}' * bool(unused)}."
    )
    return long, replace(options, column=VALUES, by="station" if station == "" else station, wide=False, time=None)


def _station(others: Sequence[Cells]) -> str:
    """The name of the column that tells the rows apart, or "" to number them."""
    distinct = [c for c in others if len(names := set(c)) == len(c.lines) and "" not in names]
    named = [c for c in distinct if role(c.name) == "station"] or [c for c in distinct if not _all(c, is_number)]
    return next((column.name for column in (*named, *distinct[:1])), "")


def _in_calendar_years(columns: list[Cells], months: list[int], notes: list[str]) -> list[Cells]:
    """A row from October to September has its first months in the year before the one that names it."""
    turns = np.flatnonzero(np.diff(months) < 0)
    year = next((c for c in columns if role(c.name) in ("year", "water_year")), columns[0])
    if len(turns) != 1 or not (np.diff(months) % 12 == 1).all():
        return [replace(c, name="year") if c is year else c for c in columns]
    if not any(len(cell) > 6 for cell in year) and role(year.name) != "water_year":
        notes.append(Caution("Each row spans two calendar years, and was taken to be named for the second of them."))
    early = (turns[0] + 1) * len(year.lines) // len(months)
    ends = [int(cell[:4]) + (len(cell.removesuffix(".0")) > 4) if is_year(cell) else None for cell in year]
    cells = ["" if end is None else str(end - (row < early)) for row, end in enumerate(ends)]
    return [Cells.of("year", cells, year.lines) if c is year else c for c in columns]
