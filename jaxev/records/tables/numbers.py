"""Cells into numbers: decimal marks, thousands separators, missing marks, sentinels and censored values."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from jaxev.records.tables.cells import SEPARATOR, Cells, distinct_cells
from jaxev.wording import counted, listed, option, quoted

MISSING_MARKS = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "#nv", "<na>", "nan", "-nan", "nat", "null", "\\n", "none", "nil"}
    | {"missing", "m", "nd", "n.d.", "no data", "nodata", "-", "--", "---", "\u2013", "\u2014", ".", "..", "..."}
    | {"?", "*", "**", "***"}
)

_OTHER_MARK = {".": ",", ",": "."}
_BOUNDS = {"": 0, "<": -1, "<=": -1, "\u2264": -1, ">": 1, ">=": 1, "\u2265": 1}
_NUMBER = {
    mark: re.compile(
        rf"(?P<bound>[<>]=?|[\u2264\u2265]|) ?(?P<sign>[-+]?)(?=[{mark}]?\d)"
        rf"(?P<whole>[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+|\d*)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?P<power>[eEdD][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}
# Spellings that are only numbers if the mark is the decimal one: 1.5, 1.2345, 0.123, 1234.567, 1,234.567, 1,234,567.
_PROOF = {
    mark: re.compile(
        rf"\d[{mark}](?:\d{{1,2}}(?![\d.,])|\d{{4}}|\d+[eE])|(?:(?<!\d)0?|\d{{4}}|\d[ ']\d{{3}})[{mark}]\d"
        rf"|\d[{other}]\d{{3}}[.,]\d"
    )
    for mark, other in _OTHER_MARK.items()
}
_PLAIN_CHARACTERS = dict.fromkeys(map(ord, "0123456789.eE+-" + SEPARATOR))
_NINES = [whole + part for whole in (99, 999, 9999, 99999, 999999) for part in (0, 0.9, 0.99, 0.999)]
_SENTINELS = np.round([*_NINES, 9998, 8888, 7777, 32767, 32768, 9999999, 2147483647, 2147483648], 3)


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING_MARKS


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return any(to_number(cell, mark) is not None for mark in _NUMBER)


def to_number(cell: str, decimal: str = ".") -> tuple[float, int] | None:
    """The number, and -1, 0 or 1 as it is an upper bound, exact or a lower bound."""
    if not cell.isascii():
        wide = {character for character in cell if character.isspace() or "\uff01" <= character <= "\uff5e"}
        cell = cell.translate({ord(c): unicodedata.normalize("NFKC", c) for c in wide} | {0x2212: "-"})
    match = _NUMBER[decimal].fullmatch(cell)
    if match is None:
        return None
    whole, power = re.sub(r"\D", "", match["whole"]), (match["power"] or "e0")[1:]
    return float(f"{match['sign']}{whole}.{match['fraction'] or 0}e{power}"), _BOUNDS[match["bound"]]


def decimal_mark(cells: Cells, neighbours: Sequence[Cells], delimiter: str, notes: list[str]) -> str:
    """The decimal mark that the column proves, or else that the other numeric columns or the delimiter imply."""
    present = [mark for mark in ".," if any(mark in block for block in cells.blocks)]
    if not present or (present == ["."] and delimiter == ","):
        return "."
    for column in (cells, *neighbours):
        for block in column.blocks:
            proofs = {mark: len(proof.findall(block)) for mark, proof in _PROOF.items()}
            if any(proofs.values()):
                return max(proofs, key=proofs.__getitem__)
    # Every separator is followed by three digits. Bare hundreds beside them suggest that it marks thousands.
    mark = present[0]
    hundreds = any(len(cell) == 3 and cell.isdecimal() for cell in cells)
    row, sample = next((row, cell) for row, cell in enumerate(cells) if mark in cell)
    if not is_number(sample) or (mark == "." and not hundreds and delimiter != ";"):
        return "."
    if mark == "," and not hundreds and delimiter == ";":
        decimal = ","
    elif mark == "," and delimiter != ";" and (hundreds or delimiter == ","):
        decimal = "."
    else:
        raise cells.error(row, f"may have a decimal mark or a thousands separator; pass {option('decimal')} '.' or ','")
    reading = sample.replace(_OTHER_MARK[decimal], "").replace(",", ".")
    notes.append(f"Read {quoted(sample)} as {reading}, and the rest alike; if that is wrong, pass {option('decimal')}.")
    return decimal


def parse_numbers(cells: Cells, decimal: str = ".", missing: Iterable[str] = ()) -> tuple[np.ndarray, np.ndarray]:
    """Values (n,), NaN where missing, and their bounds (n,) as in `to_number`. Other text is an error."""
    marks = {mark.strip().casefold() for mark in missing}
    values, bounds = np.empty(len(cells.lines)), np.zeros(len(cells.lines), np.int8)
    start = 0
    for block in cells.blocks:
        rows = slice(start, start + block.count(SEPARATOR) + 1)
        start = rows.stop
        if (plain := _plain_numbers(block, decimal)) is not None:
            values[rows] = plain
            continue
        codes, distinct = distinct_cells(block)
        parsed = []
        for code, cell in enumerate(distinct):
            number = (np.nan, 0) if is_missing(cell) or cell.casefold() in marks else to_number(cell, decimal)
            if number is None:
                row = rows.start + int(np.argmax(codes == code))
                remedy = f"check {option('decimal')}" if is_number(cell) else f"name it in {option('missing')}"
                raise cells.error(row, f"is not a number; correct it, or {remedy}")
            parsed.append(number)
        values[rows], bounds[rows] = np.array(parsed)[codes].T
    if np.isinf(values).any():
        raise cells.error(int(np.argmax(np.isinf(values))), "is too large to be a measurement; correct it")
    for mark in marks:
        if number := to_number(mark, decimal) or to_number(mark):
            values[values == number[0]] = np.nan
    return values, bounds


def _plain_numbers(block: str, decimal: str) -> np.ndarray | None:
    """A block of bare numbers and empty cells at C speed, or None if it holds anything else."""
    if decimal == "," and "." in block:
        return None
    block = block.replace(decimal, ".")
    if not block.translate(_PLAIN_CHARACTERS):
        with suppress(ValueError):
            cells = block.split(SEPARATOR)
            return np.fromiter(map(float, cells if all(cells) else (cell or "nan" for cell in cells)), float)
    return None


def mask_sentinels(values: np.ndarray, name: str, notes: list[str]) -> None:
    """Set codes such as -999 to NaN, in place, where they lie far from the data; note those that are in doubt."""
    size = np.abs(values)
    suspect = np.isin(size, _SENTINELS) | (size >= 1e20)
    others = values[~suspect & ~np.isnan(values)]
    low, high = (others.min(), others.max()) if others.size else (0.0, np.inf)
    masked, doubtful = [], []
    for code, count in Counter(values[suspect].tolist()).most_common():
        remote = code < 2 * min(low, 0) if code < 0 else code >= 999 and code > 3 * high
        if remote:
            values[values == code] = np.nan
            masked.append(f"{code:.10g} ({counted(count, 'time')})")
        elif code < low or code > max(high, 998) or (code <= -999):
            doubtful.append(f"{code:.10g} ({counted(count, 'time')})")
    negative = others[others < 0]
    if 0 < negative.size < others.size and (negative == low).all() and low in (-1, -9, -9.9, -9.99):
        doubtful.append(f"{low:g} ({counted(negative.size, 'time')})")
    if masked:
        notes.append(f"In {quoted(name)}, read {listed(masked)} as missing.")
    if doubtful:
        notes.append(f"In {quoted(name)}, kept {listed(doubtful)}; if it means missing, pass {option('missing')}.")
