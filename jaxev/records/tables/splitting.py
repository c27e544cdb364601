"""The rows of a table, split into columns of text in one pass."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, repeat, zip_longest

import numpy as np

from jaxev.records.tables.cells import SEPARATOR, Cells, blank_block
from jaxev.records.tables.layout import Layout, is_comment
from jaxev.records.tables.names import bare, key, units_of
from jaxev.records.tables.pattern import ONE_COLUMN, Row, is_datum
from jaxev.wording import listed, option, quoted

_BLOCK_ROWS = 8192


class _UnnamedFlag(Exception):
    """A row has a letter after its last column, as in files that write a flag only where there is one."""


def read_table(data: bytes, layout: Layout, lines_before: int = 0) -> list[Cells]:
    """The columns, without blank rows, comments or repeats of the header. `lines_before` precede `data` in its file."""
    blocks: list[list[str]] = [[] for _ in layout.names]
    numbers = []
    try:
        for texts, lines in _blocks(data, layout, layout.first + lines_before):
            if len(lines):
                numbers.append(lines)
                for column, text in zip(blocks, chain(texts, repeat(blank_block(len(lines)))), strict=False):
                    column.append(text)
    except _UnnamedFlag:
        return read_table(data, replace(layout, names=[*layout.names, ""]), lines_before)
    if not numbers:
        raise ValueError("the table has no rows of data; export or download it again")
    lines = np.concatenate(numbers)
    units = layout.units + [""] * len(blocks)
    return [
        Cells(" ".join(name.split()) or f"column {j + 1}", blocks[j], lines, units_of(name, units[j]))
        for j, name in enumerate(layout.names)
    ]


def find_column(columns: Sequence[Cells], wanted: str | int, keyword: str) -> Cells:
    """A column by its name, in any letter case and with or without its units, or by its position from 1."""
    text = str(wanted).strip()
    for found in (
        [column for column in columns if column.name == text],
        [column for column in columns if key(column.name) == key(text)],
        [column for column in columns if bare(column.name) == key(text)],
    ):
        if len(found) > 1:
            raise ValueError(f"several columns are named {quoted(text)}; give {option(keyword)} a position, from 1")
        if found:
            return found[0]
    if text.isdecimal() and 1 <= int(text) <= len(columns):
        return columns[int(text) - 1]
    raise ValueError(f"there is no column {quoted(text)}; {option(keyword)} takes {column_names(columns)}")


def column_names(columns: Sequence[Cells]) -> str:
    return listed(quoted(column.name) for column in columns)


def _blocks(data: bytes, layout: Layout, line: int) -> Iterator[tuple[list[str], np.ndarray]]:
    """For each block of rows, the joined cells of each column and the rows' line numbers."""
    stream = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    text: Iterator[str] = islice(stream, layout.first - 1, layout.last)
    if layout.delimiter == " ":
        text = (
            " ".join(each.split() if each.isascii() else filter(None, re.split(r"[ \t\n]", each))) + "\n"
            for each in text
        )
    while batch := list(islice(text, _BLOCK_ROWS)):
        if (texts := _split_plain(batch, layout)) is not None:
            lines, used = np.arange(line, line + len(batch), dtype=np.int32), len(batch)
        else:
            texts, lines, used = _split_rows(chain(batch, text), len(batch), layout, line)
        line += used
        yield texts, lines


def _split_plain(batch: list[str], layout: Layout) -> list[str] | None:
    """Full rows with no quotes split in one call, several times faster than row by row; None for anything else."""
    width, text = len(layout.names), "".join(batch).removesuffix("\n")
    if '"' in text or set(map(str.count, batch, repeat(layout.delimiter))) != {width - 1}:
        return None
    cells = text.replace("\n", layout.delimiter).split(layout.delimiter)
    texts = _join(cells[j::width] for j in range(width))
    return None if _may_hold_other_rows(texts[0], layout) else texts


def _split_rows(text: Iterator[str], count: int, layout: Layout, first: int) -> tuple[list[str], np.ndarray, int]:
    """The rows that start in the next `count` lines, and how many lines they take up."""
    reader = csv.reader(text, delimiter=layout.delimiter, skipinitialspace=True)
    rows, lines = [], []
    while reader.line_num < count:
        line = first + reader.line_num
        try:
            row = next(reader)
        except csv.Error:
            raise ValueError(f"line {line}: a cell is too long; close or remove its quotation mark") from None
        if first + reader.line_num > line + 1:
            _require_closed_quotes(row, line, layout)
        row = list(map(str.strip, row))
        if any(row) and not is_comment(row[0]) and row != layout.names and row != layout.units:
            rows.append(tuple(row if len(row) == len(layout.names) else _fit(row, line, layout)))
            lines.append(line)
    return _join(zip_longest(*rows, fillvalue="")), np.array(lines, np.int32), reader.line_num


def _require_closed_quotes(row: Row, line: int, layout: Layout) -> None:
    """A quoted cell may take up several lines, but a stray quotation mark must not swallow the rows after it."""
    for cell in row:
        for part in cell.split("\n")[1:]:
            cells = [each.strip() for each in part.split(layout.delimiter)]
            if len(cells) >= len(layout.names) - 1 and any(map(is_datum, cells)):
                raise ValueError(f"line {line}: a quotation mark runs on into the next rows; remove or close it")


def _join(columns: Iterable[Iterable[str]]) -> list[str]:
    return [SEPARATOR.join(map(str.strip, column)) for column in columns]


def _may_hold_other_rows(first_column: str, layout: Layout) -> bool:
    """Whether a row may be blank, a comment or the header again."""
    text = SEPARATOR + first_column + SEPARATOR
    starts = (SEPARATOR, "#", "%", "//", "```", layout.names[0] + SEPARATOR)
    return any(start[0] in text and SEPARATOR + start in text for start in starts)


def _fit(row: Row, line: int, layout: Layout) -> Row:
    """A row of at most the table's width. Between spaces, nothing says which cell of a short row is absent."""
    width = len(layout.names)
    if len(row) == width + 1 > 2 and re.fullmatch("[A-Z]", row[-1]) and not any(layout.names) and width < 20:
        raise _UnnamedFlag
    if any(row[width:]):
        remedy = "quote cells that hold the delimiter" if layout.delimiter != ONE_COLUMN else "remove the extra ones"
    elif layout.delimiter == " " and (1 < len(row) < width):
        remedy = "write NA for a missing value"
    else:
        return row[:width]
    raise ValueError(f"line {line} has {len(row)} cells and the table {width}; {remedy}, or pass {option('delimiter')}")
