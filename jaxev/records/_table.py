"""The rows of a table, split into columns of text in one pass."""

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from jaxev.records._cells import SEPARATOR, Cells
from jaxev.records._layout import ONE_COLUMN, Layout, Row, is_comment, is_datum
from jaxev.records._names import bare, key, units_of
from jaxev.records._wording import listed, option, quoted

_BLOCK_ROWS = 8192


def read_table(data: bytes, layout: Layout, lines_before: int = 0) -> list[Cells]:
    """The columns, without blank rows, comments or repeats of the header. `lines_before` precede `data` in its file."""
    blocks: list[list[str]] = [[] for _ in layout.names]
    numbers = []
    for rows, lines in _row_blocks(data, layout, layout.first + lines_before):
        texts = _join(rows) if set(map(len, rows)) == {len(blocks)} else None
        if texts is None or _may_hold_other_rows(texts[0], layout):
            kept = [i for i, row in enumerate(rows) if _is_row(row, layout)]
            texts, lines = _join([_fit(rows[i], lines[i], layout) for i in kept]), lines[kept]
        if len(lines):
            numbers.append(lines)
            for column, text in zip(blocks, texts, strict=True):
                column.append(text)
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


def _row_blocks(data: bytes, layout: Layout, first_line: int) -> Iterator[tuple[list[Row], np.ndarray]]:
    text: Iterator[str] = islice(
        io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n"), layout.first - 1, layout.last
    )
    if layout.delimiter == " ":
        text = (line.replace("\t", " ").strip() for line in text)
    reader = csv.reader(text, delimiter=layout.delimiter, skipinitialspace=True)
    done = 0
    while True:
        try:
            rows = list(islice(reader, _BLOCK_ROWS))
        except csv.Error:
            raise ValueError(
                f"a quotation mark after line {first_line + done - 1} is never closed; remove it"
            ) from None
        if not rows:
            return
        lines = np.arange(len(rows), dtype=np.int32) + first_line + done
        if reader.line_num - done > len(rows):
            extra = np.array([_extra_lines(row, line, layout) for row, line in zip(rows, lines, strict=True)])
            lines += np.cumsum(extra) - extra
        done = reader.line_num
        yield rows, lines


def _extra_lines(row: Row, line: int, layout: Layout) -> int:
    """How many more lines a row takes up. A stray quotation mark must not swallow the rows after it."""
    continued = [part for cell in row for part in cell.split("\n")[1:]]
    for part in continued:
        cells = part.split(layout.delimiter)
        if len(cells) >= len(layout.names) - 1 and any(is_datum(cell.strip()) for cell in cells):
            raise ValueError(f"line {line}: a quotation mark runs on into the next rows; remove or close it")
    return len(continued)


def _join(rows: list[Row]) -> list[str]:
    return [SEPARATOR.join(map(str.strip, column)) for column in zip(*rows, strict=True)]


def _may_hold_other_rows(first_column: str, layout: Layout) -> bool:
    text = SEPARATOR + first_column + SEPARATOR
    starts = (SEPARATOR, "#", "%", "//", "```", layout.names[0] + SEPARATOR)
    return any(SEPARATOR + start in text for start in starts)


def _is_row(row: Row, layout: Layout) -> bool:
    cells = [cell.strip() for cell in row]
    return any(cells) and not is_comment(cells[0]) and cells != layout.names


def _fit(row: Row, line: int, layout: Layout) -> Row:
    """A row at the table's width. Between spaces, nothing says which cell of a short row is absent."""
    width = len(layout.names)
    if any(cell.strip() for cell in row[width:]):
        remedy = "quote cells that hold the delimiter" if layout.delimiter != ONE_COLUMN else "remove the extra ones"
    elif layout.delimiter == " " and (1 < len(row) < width):
        remedy = "write NA for a missing value"
    else:
        return row[:width] + [""] * (width - len(row))
    raise ValueError(f"line {line} has {len(row)} cells and the table {width}; {remedy}, or pass {option('delimiter')}")
