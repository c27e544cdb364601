"""The names and the units of a table's columns, among the lines just above its first row."""

import re
from bisect import bisect_left
from collections.abc import Mapping
from typing import NamedTuple

from jaxev.records.tables.dates import is_clock
from jaxev.records.tables.names import CALENDAR, is_units, role
from jaxev.records.tables.numbers import is_missing
from jaxev.records.tables.pattern import Pattern, Row, is_datum, runs_across, split_line


class Header(NamedTuple):
    """`lines` are the numbers of the lines of names and of units, as far as there are any."""

    names: Row
    units: Row
    lines: tuple[int, ...]


def find_header(
    lines: Mapping[int, str],
    comments: Mapping[int, str],
    first_line: str,
    pattern: Pattern,
    delimiter: str,
    given: int | None,
) -> Header:
    """`lines` and `comments` are those above the first row. The user may have `given` the header's line."""

    def fields(number: int) -> Row:
        line = lines[number] if number in lines else comments[number].lstrip("#%/ ")
        return _align(line, first_line) if delimiter == " " else split_line(line, delimiter)

    def ending_at(numbers: list[int]) -> Header:
        if (
            len(numbers) > 2
            and pattern.width > 2
            and _names_alone([fields(number) for number in numbers[-3:]], pattern)
        ):
            return Header(fields(numbers[-3]), fields(numbers[-2]), tuple(numbers[-3:]))
        if len(numbers) > 1 and _is_translation(fields(numbers[-1]), fields(numbers[-2]), pattern):
            return Header(fields(numbers[-2]), [], (numbers[-2],))
        if len(numbers) > 1 and _is_units_row(fields(numbers[-1]), fields(numbers[-2]), pattern):
            return Header(fields(numbers[-2]), fields(numbers[-1]), tuple(numbers[-2:]))
        return Header(fields(numbers[-1]), [], (numbers[-1],)) if numbers else Header([], [], ())

    def merit(header: Header) -> tuple[bool, bool]:
        fits = (
            len(header.names) >= pattern.width
            and not any(header.names[pattern.widest :])
            and pattern.is_header(header.names)
        )
        return fits, fits and any(map(role, header.names))

    if given is not None:
        found = ending_at([number for number in sorted({*lines, *comments}) if number >= given > 0][:2])
        return found if found.lines[:1] == (given,) or not given else ending_at([given])
    plain = ending_at(list(lines))
    remarks = [number for number in comments if number > max(lines, default=0)][-4:]
    commented = max((ending_at(remarks[:end]) for end in range(len(remarks), -1, -1)), key=merit)
    if merit(commented) > merit(plain):
        return commented
    return plain if plain.names and _can_name(plain.names, pattern) else Header([], [], ())


def _can_name(row: Row, pattern: Pattern) -> bool:
    if pattern.width == 1 or runs_across(row):
        return True
    numbers, roles = [cell for cell in row if is_datum(cell)], {*map(role, row)} - {None}
    if numbers and pattern.keys and row[0] and not roles & {*CALENDAR, "index"}:  # a detail, such as "Area,310.5"
        return len(numbers) > 1 and all(map(str.isdecimal, numbers))
    if any(row[pattern.widest :]) and not roles and len(row) > pattern.width + 1:  # a sentence with commas
        return False
    return sum(map(bool, row)) > 1 or any(row[1:]) or (len(pattern.data) == 1 and len(row) > 1)


def _names_alone(rows: list[Row], pattern: Pattern) -> bool:
    """Whether only the first of a data logger's three lines names the time; units and statistics follow it."""
    timed = [
        bool(pattern.keys) and len(row) == pattern.width and role(row[pattern.keys[0]]) in CALENDAR for row in rows
    ]
    return (
        timed == [True, False, False]
        and all(len(row) == pattern.width for row in rows)
        and not rows[2][pattern.keys[0]]
    )


def _is_translation(row: Row, above: Row, pattern: Pattern) -> bool:
    """Whether it only names the time again, under a line that names every column."""
    named = [role(cell) for cell in row if cell]
    return (
        len(above) == pattern.width > len(named) > 0 and all(above) and set(named) <= {*map(role, above)} & {*CALENDAR}
    )


def _is_units_row(row: Row, above: Row, pattern: Pattern) -> bool:
    if not _can_name(above, pattern) or len(above) < pattern.width or runs_across(row):
        return False
    filled = [cell for cell in row if not is_missing(cell)]
    if all(is_units(cell) or cell in above for cell in filled):
        return True
    if pattern.width == 1 or not pattern.is_header(above):
        return False
    if not any(map(role, above)):  # names that we do not know, over a row that gives the time no name
        untimed = bool(pattern.keys) and all(j < len(row) and (not row[j] or is_units(row[j])) for j in pattern.keys)
        in_units = any(map(is_units, filled)) or any(re.search(r"[/°%]", cell) for cell in filled)
        return untimed and in_units and all(above[: pattern.width]) and len(above) == pattern.width
    units = sum(map(is_units, filled))
    if units >= max(1, len(pattern.data) - len(pattern.keys)) or 0.6 * len(filled) < units > sum(map(is_units, above)):
        return True
    # Units that we do not know, unless the line above is a detail that only happens to hold a word such as Station.
    names_the_time = bool(pattern.keys) and all(role(above[j]) in CALENDAR for j in pattern.keys)
    return not any(map(role, row)) and (units > 0 or not all(row[: pattern.width]) or names_the_time)


def _align(line: str, first_line: str) -> Row:
    """The header of a whitespace table, whose names may hold spaces or leave a column out."""
    words, sample = split_line(line, " "), split_line(first_line, " ")
    for names in (words, re.split(r"\s{2,}|\t", line.strip()), re.split(r"\s+(?![(\[])", line.strip())):
        if len(names) == len(sample):
            return names
    if len(words) == len(sample) - 1:
        clock = next((j for j, cell in enumerate(sample) if is_clock(cell)), None)
        if clock is not None:
            return [*words[:clock], "time of day", *words[clock:]]
        if sample[0] == "1":
            return ["row", *words]
    if (placed := _by_position(line, first_line)) is not None:
        return placed
    if len(words) < len(sample) and all(map(is_units, words)):  # the columns of time, which come first, have none
        return [""] * (len(sample) - len(words)) + words
    return words if len(words) > len(sample) and role(words[0]) and len(sample) != 2 else [line.strip()]


def _by_position(line: str, first_line: str) -> Row | None:
    """In a table of fixed widths, the words over each column, if every name ends just where its column does."""
    ends = [cell.end() for cell in re.finditer(r"\S+", first_line.expandtabs())]
    names: list[list[str]] = [[] for _ in ends]
    for word in re.finditer(r"\S+", line := line.expandtabs()):
        if word.end() > ends[-1]:
            return None
        names[bisect_left(ends, word.end())].append(word[0])
    flush = all(line[end - 1 : end].strip() for end, own in zip(ends, names, strict=True) if own)
    return [" ".join(own) for own in names] if flush and len(ends) > 2 and " " * 2 in line else None
