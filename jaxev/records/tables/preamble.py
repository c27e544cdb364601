"""What the text above a table says of its columns: their units, their codes for a missing value, and their flags."""

import html
import re
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from jaxev.models.codes import is_code
from jaxev.records.tables.names import bare, is_unit, key

_NUMBER = r"(?<![\w.])-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?(?![\w/:]|[-.]\d)"
_MISSING = re.compile(r"missing|no.?data|fill.?value|fehl(wert|end)|ontbre|manquant|faltante", re.IGNORECASE)
_UNITS_LABEL = re.compile(
    r"(?:^|[\s,;_])(?:units?(?: of \w+|_?symbol)?|einheit|unités?|unidad(?:es)?|eenheid)\s*[:=,;\t][\s:=,;]*(.*)", re.I
)
_QUANTITY = re.compile(
    r"flow|discharge|rain|precip|level|stage|temperat|wind|wave|snow|abfluss|niederschlag|wasserstand|débit|caudal",
    re.I,
)
_ABOUT_THE_SITE = re.compile(r"elevation|altitude|area|datum|above|höhe|latitude|longitude", re.IGNORECASE)
_STATISTIC = re.compile(r"(column_\d+|values?|data|obs\w*|(max|min)\w*|mean|mittel\w*|average|total|peak|annual|wert)")


class Preamble:
    def __init__(self, lines: Iterable[str] = ()) -> None:
        self.lines = [text for line in lines if (text := html.unescape(line).replace('"', "").strip("#%/ ,;\t"))]

    @cached_property
    def _entries(self) -> dict[str, str]:
        """What follows each name that opens a line, as in "24-28 TG : Mean temperature in 0.1 °C"."""
        found = (re.match(r"(?:\d+(?:-\d+)?\W+)?(\S.*?)\s*(?:[=:,;\t]|\s\s| - )\s*(.*)", line) for line in self.lines)
        return {key(entry[1]): entry[2] for entry in found if entry}

    def about(self, name: str) -> str:
        return self._entries.get(key(name)) or self._entries.get(bare(name), "")

    def units(self, name: str, in_header: str, alone: bool) -> str:
        """Of a column: its header's, or from its own line, or from one about the table if it is that `alone`."""
        if in_header:  # which may leave out the time, as in ML for ML/day
            return next((units for _, units in self._titles if units.startswith(f"{in_header}/")), in_header)
        if own := _units_in(self.about(name)):
            return own
        general = alone or _STATISTIC.fullmatch(bare(name))
        if general and self._stated_units:
            return self._stated_units
        titled = {units for line, units in self._titles if general or bare(name) in key(line)}
        return titled.pop() if len(titled) == 1 else ""

    @cached_property
    def _stated_units(self) -> str:
        found = (_UNITS_LABEL.search(line) for line in self.lines if not _ABOUT_THE_SITE.search(line))
        stated = {text for label in found if label and is_unit(text := label[1].strip("()[] ,;."))}
        return stated.pop() if len(stated) == 1 else ""

    @cached_property
    def _titles(self) -> list[tuple[str, str]]:
        about = (line for line in self.lines if _QUANTITY.search(line) and not _ABOUT_THE_SITE.search(line))
        return [(line, units) for line in about if (units := _units_in(line, only=True))]

    @cached_property
    def _keyed(self) -> str:
        return "\n".join(line for line in self.lines if re.search(r"\([^()=]+=[^()=]+\)", line))

    def units_where(self, column: str, label: str) -> str:
        """From such as "Discharge (m3/s) (PARAM = 1)"."""
        pattern = rf"[(\[]([^()\[\]]+)[)\]] *\( *{re.escape(column)} *= *{re.escape(label)} *\)"
        found = re.search(pattern, self._keyed, re.IGNORECASE) if self._keyed else None
        return found[1] if found and is_unit(found[1]) else ""

    @cached_property
    def missing_codes(self) -> list[float]:
        """The numbers on a line that speaks of missing values, but for those that could be a count or a flag."""
        found = {float(number) for line in self.lines if _MISSING.search(line) for number in re.findall(_NUMBER, line)}
        return sorted(code for code in found if code < 0 or (code > 99 and is_code(np.array(code))))

    def trace_code(self, name: str) -> float | None:
        """From such as "-1 for <0.05 mm", on the column's own line."""
        found = re.search(
            r"(-\d+(?:\.\d+)?) *(?:=|for|voor|für|means|is) *(?:an? )?(?:<|less than|trace)", self.about(name), re.I
        )
        return float(found[1]) if found else None

    def meaning(self, code: str, column: str) -> str:
        """Of a flag. A number could be anything, so it counts only on a line about the flag's column."""
        last_word = re.findall(r"[A-Z]?[^\W_A-Z]+|[A-Z]+", column)[-1:]
        own = [text for text in map(self.about, (column, *last_word)) if text]
        mark = re.escape(code)
        for line in own if code[-1].isdigit() else [*own, *self.lines]:
            for pattern in (
                rf"(?:^|[\s(,;])'?{mark}'? *= *'?([^\W\d][^,;'()=]*)",
                rf"^{mark} *(?::|[,;\t]|\.\.\.|- ) *([^\W\d].{{2,60}})$",
                rf"^([^\W\d][^:]{{2,40}}): *{mark}$",
            ):
                if found := re.search(pattern, line):
                    return found[1].strip().lower()
        return ""


def _units_in(text: str, only: bool = False) -> str:
    """The last that it names, in brackets or after "in"; or with `only`, the one that it names."""
    bracketed = [re.sub(r"^in +", "", inner.strip()) for inner in re.findall(r"[(\[]([^()\[\]]+)[)\]]", text)]
    phrases = [
        " ".join(words.split()[:n]).rstrip(".,;")
        for words in re.findall(r"\bin +([^()\[\]]+)", text)
        for n in (1, 2, 3, 4)
    ]
    found = [*filter(is_unit, bracketed)] or [*filter(is_unit, phrases)][-1:]
    return "" if not found or (only and len(set(found)) > 1) else re.sub(r"^tenths of (an? )?", "0.1 ", found[-1])
