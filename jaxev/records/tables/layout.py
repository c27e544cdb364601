"""Where the table is in a text file: its delimiter, and the titles, header, units and footer around its rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from jaxev.records.options import Options
from jaxev.records.tables.dates import is_clock, is_date
from jaxev.records.tables.names import is_units, role
from jaxev.records.tables.numbers import is_missing, is_number
from jaxev.wording import counted, option, quoted

Row = list[str]

ONE_COLUMN = "\x1f"  # the delimiter of a file that has none

_SAMPLE_LINES, _SAMPLE_CELLS = 400, 20_000
_COMMENT = re.compile(r'"?(?:#(?!(?:N/?A|NV|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|#+)(?:\W|$))|%|//|```)', re.IGNORECASE)
_RULE = re.compile(r"(?=.*[-=_]{4}|\|.*--)[-=_+|: \t]+")
_YEAR = re.compile(r"(1\d|2[0-4])\d\d(\.0+|[-/\u2013](\d\d)?\d\d)?")
_ANNOTATED_NUMBER = re.compile(r"\W*(?:[^\W\d]+\.? ?)?\d[-\d.,/: ]*\W*(?:[^\W\d]\S{0,5})?")
_FAILED_NUMBER = re.compile(r"[-+]?inf(inity)?|#.*", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|mean|average|avg|median|max(imum)?|min(imum)?|count|st\.? ?dev)\W*", re.I
)


@dataclass(frozen=True)
class Layout:
    """The rows are lines `first` to `last`, counted from 1; None is the end of the file."""

    delimiter: str
    names: Row
    units: Row
    first: int
    last: int | None = None


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def is_year(cell: str) -> bool:
    return _YEAR.fullmatch(cell) is not None


def split_line(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        raise ValueError("a line is too long to be a row of a table; save the data as CSV") from None


@lru_cache(maxsize=4096)
def _kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    if is_year(cell):
        return "year"
    if is_date(cell):
        return "date"
    return "number" if is_number(cell) or is_clock(cell) else "text"


def is_datum(cell: str) -> bool:
    return _kind(cell) not in ("missing", "text")


class _Pattern:
    """What a row of data looks like, learnt from the rows that most resemble one another."""

    def __init__(self, rows: Sequence[Row]) -> None:
        numeric = [row for row in rows if any(map(is_datum, row))]
        if not numeric:
            raise ValueError(f"found no rows of numbers; check that the file holds data, or pass {option('delimiter')}")
        numeric = numeric[len(numeric) // 3 :]  # past any export details at the top
        self.width = Counter(map(len, numeric)).most_common(1)[0][0]
        columns = zip(*(row for row in numeric if len(row) == self.width), strict=True)
        tallies = [Counter(kind for kind in map(_kind, column) if kind != "missing") for column in columns]
        self.data = [j for j, tally in enumerate(tallies) if tally and 2 * tally["text"] <= tally.total()]
        self.keys = [j for j in self.data if tallies[j]["year"] + tallies[j]["date"] >= 0.8 * tallies[j].total()]
        first_cells = Counter(row[0] for row in rows if _kind(row[0]) == "text" and any(map(is_datum, row)))
        self.stations = {cell for cell, count in first_cells.items() if count > 1 and 0 not in self.data}

    def _cells(self, row: Row, columns: list[int]) -> Row:
        return [row[j] if j < len(row) else "" for j in columns]

    def is_data(self, row: Row) -> bool:
        if row[0] in self.stations:
            return True
        cells = self._cells(row, self.data)
        if _SUMMARY.fullmatch(next(filter(None, row), "")) and not any(map(is_datum, self._cells(row, self.keys))):
            return False
        if not any(map(is_datum, cells)):
            labelled = self.width == 1 or not all(map(is_missing, row))
            return labelled and any(cells) and all(map(is_missing, cells))
        leading = self._cells(row, self.keys[:1] or self.data[:1])[0]
        if _kind(leading) == "text":  # a damaged year or date still makes a row, and then an error with its line
            others = self._cells(row, [j for j in self.keys[1:] if j < self.keys[0] + 2 and self.width > 2])
            return bool(_ANNOTATED_NUMBER.fullmatch(leading)) or any(_kind(cell) == "date" for cell in others)
        return True

    def is_damaged(self, row: Row) -> bool:
        """Whether the row's only number has text stuck to it, or is a failed calculation."""
        if len(self.data) != 1:
            return False
        cell = self._cells(row, self.data)[0]
        return bool(_ANNOTATED_NUMBER.fullmatch(cell) or _FAILED_NUMBER.fullmatch(cell))

    def is_header(self, row: Row) -> bool:
        return bool(self.data) and all(_kind(cell) == "text" for cell in self._cells(row, self.data))


def find_layout(data: bytes, options: Options, notes: list[str]) -> Layout:
    lines, comment = _head(data)
    delimiter = options.delimiter
    if lines and (declared := re.fullmatch(r'"?sep=([^"])"?[,;\t]*', lines[min(lines)], re.IGNORECASE)):
        delimiter = delimiter or declared[1]
        del lines[min(lines)]
    delimiter = delimiter or _find_delimiter(list(lines.values()), options.decimal)
    rows = {number: row for number, line in lines.items() if any(row := split_line(line, delimiter))}
    pattern = _Pattern(list(rows.values()))
    numbers = list(rows)
    start = _first_data_row(list(rows.values()), pattern)
    above = numbers[:start]
    first = numbers[start]

    def fields(number: int) -> Row:
        return _align(lines[number], rows[first]) if delimiter == " " else rows[number]

    units: Row = []
    if len(above) > 1 and _is_units_row(fields(above[-1]), fields(above[-2]), pattern):
        notes.append(f"Read line {above[-1]}, {quoted(lines[above[-1]])}, as units.")
        units = fields(above.pop())
    names: Row = []
    if above and _can_name(fields(above[-1]), pattern):
        names = fields(above.pop())
    elif remarks := [text for number, text in comment.items() if number < first]:
        commented = split_line(remarks[-1].lstrip("#%/ "), delimiter)
        if len(commented) == pattern.width and pattern.is_header(commented):
            names = commented
    if above:
        notes.append(f"Skipped {counted(len(above), 'line')} above the table, from {quoted(lines[above[0]])}.")
    if not names:
        notes.append("The table has no header, so its columns are named by number.")
    names = names + [""] * (pattern.width - len(names))
    return Layout(delimiter, names, units, first, _last_data_line(data, first, delimiter, pattern, notes))


def _head(data: bytes) -> tuple[dict[int, str], dict[int, str]]:
    """The first lines that hold anything, and the comments among them, by line number."""
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    size = 0
    numbered = enumerate(io.BytesIO(data), 1)
    for number, raw in numbered:
        if raw.count(b'"') % 2 and re.search(rb'(^|[,;\t])"[^"]+$', raw) and not lines and not raw.startswith(b"#"):
            ahead = list(islice(io.BytesIO(data), number, number + 4))
            closing = next((k for k in range(1, 5) if (raw + b"".join(ahead[:k])).count(b'"') % 2 == 0), 0)
            raw = b" ".join([raw.strip(), *(more.strip() for _, more in islice(numbered, closing))])  # a wrapped header
        line = raw.decode().rstrip("\n")
        if is_comment(line.lstrip()):
            comments[number] = line.strip()
        elif line.strip(" \t,;") and not _RULE.fullmatch(line):
            lines[number] = line
            size += len(line) // 5
        if len(lines) >= _SAMPLE_LINES or (size > _SAMPLE_CELLS and len(lines) >= 30):
            break
    return lines, comments


def _find_delimiter(lines: list[str], decimal: str | None) -> str:
    body = [line for line in lines if re.search(r"\d", line)]
    body = body[len(body) // 3 :][-60:]

    def share_of_data(delimiter: str) -> float:
        rows = [split_line(line, delimiter) for line in body]
        if delimiter != ONE_COLUMN and 2 * sum(len(row) > 1 for row in rows) < len(rows):
            return 0.0
        return sum(sum(map(is_datum, row)) / max(1, sum(not is_missing(cell) for cell in row)) for row in rows)

    shares = {delimiter: share_of_data(delimiter) for delimiter in ("\t", ";", "|", ",", " ", ONE_COLUMN)}
    for delimiter in "\t;|":
        if shares[delimiter]:
            return delimiter
    best = max(shares, key=shares.__getitem__)
    if best != ONE_COLUMN and shares[ONE_COLUMN] >= 0.8 * len(body):
        return ONE_COLUMN if _is_one_column(lines, best, decimal) else best
    if best == ONE_COLUMN and any("," in line for line in body):  # a few decimal commas, or a few full rows
        return ONE_COLUMN if _is_one_column(lines, ",", decimal) else ","
    return best


def _is_one_column(lines: list[str], delimiter: str, decimal: str | None) -> bool:
    """Whether lines such as `12,5` or `1 234` are one number each, and not two."""
    if decimal == "," == delimiter:
        return True
    rows = [split_line(line, delimiter) for line in lines]
    numeric = [row for row in rows if row and is_datum(row[0])]
    if not numeric:
        return True
    leading = [row[0] for row in numeric]
    counts_up = leading == [str(count) for count in range(1, len(leading) + 1)]
    if counts_up or (all(map(is_year, leading)) and len(set(leading)) > 0.8 * len(leading)):
        return False
    header = rows[: rows.index(numeric[0])][-1:]
    if header and (delimiter == "," or len(header[0]) == 1):
        return len(header[0]) == 1
    return len(set(map(len, numeric))) > 1


def _first_data_row(rows: list[Row], pattern: _Pattern) -> int:
    start = next((i for i, row in enumerate(rows) if pattern.is_data(row)), None)
    if start is None:
        raise ValueError(f"found no table of numbers; check the file, or pass {option('delimiter')}")
    if pattern.width > 1 and not any(map(pattern.is_header, rows[:start])):
        # Details such as "Exported,2024-01-31" can pass for data, but then the header is still to come.
        for i, row in enumerate(rows[start : start + 50], start):
            if pattern.is_header(row) and any(map(role, row)) and any(map(pattern.is_data, rows[i + 1 : i + 4])):
                return next(k for k in range(i + 1, len(rows)) if pattern.is_data(rows[k]))
            if is_datum(row[0]):
                break
    if start == 0 and len(rows) > 1 and not rows[0][0] and pattern.keys[:1] == [0]:
        return 1  # an unnamed column of dates beside stations that are named by number
    while start > 1 and pattern.is_damaged(rows[start - 1]) and not is_units(rows[start - 1][pattern.data[0]]):
        start -= 1
    return start


def _align(line: str, sample: Row) -> Row:
    """The header of a whitespace table, whose names may hold spaces or leave a column out."""
    words = split_line(line, " ")
    for names in (words, re.split(r"\s{2,}|\t", line.strip()), re.split(r"\s+(?![(\[])", line.strip())):
        if len(names) == len(sample):
            return names
    if len(words) == len(sample) - 1:
        clock = next((j for j, cell in enumerate(sample) if is_clock(cell)), None)
        if clock is not None:
            return [*words[:clock], "time of day", *words[clock:]]
        if sample[0] == "1":
            return ["row", *words]
    return words if len(words) > len(sample) and role(words[0]) and len(sample) != 2 else [line.strip()]


def _can_name(row: Row, pattern: _Pattern) -> bool:
    return pattern.width == 1 or sum(map(bool, row)) > 1 or any(row[1:]) or (len(pattern.data) == 1 and len(row) > 1)


def _is_units_row(row: Row, above: Row, pattern: _Pattern) -> bool:
    if not _can_name(above, pattern) or len(above) < pattern.width:
        return False
    filled = [cell for cell in row if not is_missing(cell)]
    if all(is_units(cell) or cell in above for cell in filled):
        return True
    if any(map(role, above)) and pattern.width > 1:
        return not any(map(role, row)) or sum(map(is_units, filled)) >= max(1, len(pattern.data) - len(pattern.keys))
    return False


def _last_data_line(data: bytes, first: int, delimiter: str, pattern: _Pattern, notes: list[str]) -> int:
    number, end = data.count(b"\n") + 1, len(data)
    footer: list[str] = []
    while number > first:
        start = data.rfind(b"\n", 0, end) + 1
        line = data[start:end].decode()
        row = split_line(line, delimiter)
        if any(row) and not is_comment(line.lstrip()) and not _RULE.fullmatch(line):
            closes_quote = line.count('"') % 2 and re.search(r'[^,;\t]"([,;\t]|$)', line)
            stray_word = pattern.width == 1 and line.isalpha() and line.lower() != "end"
            if pattern.is_data(row) or pattern.is_damaged(row) or closes_quote or stray_word or len(footer) > 100:
                break
            footer.append(line)
        number, end = number - 1, start - 1
    if footer:
        notes.append(f"Skipped {counted(len(footer), 'line')} below the table, from {quoted(footer[-1])}.")
    return number
