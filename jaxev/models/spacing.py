"""How a series is spaced in time, and how much time its values stand for."""

import re

import numpy as np

from jaxev.wording import option, quoted

SECOND = np.timedelta64(1, "s")
DAY = 86400 * SECOND
YEAR = 31_557_600 * SECOND  # 365.25 days
MONTH = 31 * DAY

_UNITS = {"w": 604800, "week": 604800, "d": 86400, "day": 86400, "h": 3600, "hr": 3600, "hour": 3600}
_UNITS |= {"min": 60, "minute": 60, "s": 1, "second": 1}


def regular_step(gaps: np.ndarray) -> np.timedelta64 | None:
    """The usual gap between values, `MONTH` for a monthly series, or None for scattered events and annual values."""
    if not len(gaps):
        return None
    usual = int(np.quantile(gaps.astype("m8[s]", copy=False).view(np.int64), 0.5, method="lower")) * SECOND
    if usual <= DAY:
        return usual
    if len(gaps) < 3:
        return None
    if np.mean((gaps >= 28 * DAY) & (gaps <= MONTH)) > 0.7:
        return MONTH
    return usual if usual < MONTH and np.mean(gaps == usual) > 0.5 else None


def describe(step: np.timedelta64 | None) -> str:
    if step is None:
        return "a series with several values a year at irregular times"
    names = {3600: "an hourly", 86400: "a daily", 604800: "a weekly", 31 * 86400: "a monthly"}
    seconds = int(step / SECOND)
    return f"{names[seconds]} series" if seconds in names else f"a series at steps of {seconds / 60:g} minutes"


def observed_seconds(times: np.ndarray, step: np.timedelta64 | None) -> np.ndarray:
    """The time (n,) that each value stands for: up to the next one, unless a gap follows.

    A stretch of equal intervals of up to a day is a change of logging rate, and no gap.
    """
    usual = (DAY if step is None else step) / SECOND
    gaps = np.append(np.diff(times) / SECOND, usual)
    level = np.diff(gaps) == 0
    steady = np.append(level, False) & np.append(False, level) & (gaps <= DAY / SECOND)
    return np.where((gaps <= 1.5 * usual) | steady, gaps, usual)


def to_duration(text: object, keyword: str) -> np.timedelta64:
    """A length of time from text such as "3D" or "12h", or from a timedelta."""
    if match := re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?([a-z]+?)s?", str(text).strip().lower()):
        if match[2] in _UNITS:
            return round(float(match[1]) * _UNITS[match[2]]) * SECOND
    elif hasattr(text, "total_seconds") and text.total_seconds() >= 0:
        return round(text.total_seconds()) * SECOND
    if isinstance(text, np.timedelta64) and text >= 0 * SECOND:
        return text.astype("m8[s]")
    raise ValueError(f"{option(keyword)} is {quoted(text)}; give a whole number, or a time such as '3D' or '12h'")


def is_autocorrelated(values: np.ndarray) -> bool:
    """Whether neighbours are alike, as days are and years are not. A sorted list of maxima does not count."""
    changes = np.diff(values[:100_000])
    if (changes >= 0).all() or (changes <= 0).all():
        return False
    above = values[:100_000] > np.median(values[:100_000])
    return bool(np.mean(above[1:] == above[:-1]) > 0.7)
