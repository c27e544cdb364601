"""Numbers and users' text, as the terminal, the plots and the page show them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

_MISSING = "-"
_SPELLING = "\u200c\u200d\u200e\u200f\u00ad"  # joiners and marks that Persian, Hebrew and other names are written with


def number(value: Any, digits: int = 4, beside: float = math.nan) -> str:
    """At least `digits` significant figures, or else the decimals that show three figures of the spread `beside`."""
    value = float(value)
    if math.isnan(value):
        return _MISSING
    if math.isinf(value) or value == 0:
        return f"{value + 0.0:g}"
    magnitude = math.floor(math.log10(abs(value)))
    if 0 < beside < math.inf:
        digits = min(max(magnitude - math.floor(math.log10(beside)) + 3, 1), 15)
    if not -5 <= magnitude < 12:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(digits - 1 - magnitude, 0)}f}"


def decimals(value: float, count: int) -> str:
    return f"{value:z.{count}f}" if math.isfinite(value) else number(value)


def percent(fraction: float) -> str:
    return f"{100 * fraction:.10g}%"


def with_units(label: str, units: str) -> str:
    return f"{label} ({units})" if units else label


def holds_words(cells: Iterable[str]) -> bool:
    """Whether a column is set flush left, as words are, and not flush right, as numbers are."""
    return not all(re.fullmatch(r"-|unbounded|fixed|-?inf|[-+]?[\d.,]+(e[-+]?\d+)?%?", text) for text in cells)


def cell(value: Any) -> str:
    """Any value of a table as text."""
    if isinstance(value, float | np.floating):
        return number(value)
    return _MISSING if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)


def printable(text: str) -> str:
    """Control characters spelt out, so that a file's text cannot steer a terminal."""
    if text.isprintable():
        return text
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in hidden and c not in _SPELLING else c for c in text)
