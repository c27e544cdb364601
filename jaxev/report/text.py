"""Numbers and users' text, as the terminal, the plots and the page show them."""

import math
import unicodedata
from typing import Any

import numpy as np

_MISSING = "-"


def number(value: Any, digits: int = 4) -> str:
    """At least `digits` significant figures, with an exponent only for the very large and the very small."""
    value = float(value)
    if math.isnan(value):
        return _MISSING
    if math.isinf(value) or value == 0:
        return f"{value + 0.0:g}"
    magnitude = math.floor(math.log10(abs(value)))
    if not -5 <= magnitude < 12:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(digits - 1 - magnitude, 0)}f}"


def cell(value: Any) -> str:
    """Any value of a table as text."""
    if isinstance(value, float | np.floating):
        return number(value)
    return _MISSING if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)


def printable(text: str) -> str:
    """Control characters spelt out, so that a file's text cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") else c for c in text)
