"""Pieces of notes, warnings and errors. Advice names an option as the interface in use spells it."""

import json
import shlex
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self, SupportsInt

_SPELLING = "\u200c\u200d\u200e\u200f\u00ad"  # joiners and marks that Persian, Hebrew and other names are written with
_in_command: ContextVar[bool] = ContextVar("in_command", default=False)
_shown_by: ContextVar[Callable[[str], None] | None] = ContextVar("shown_by", default=None)
_silenced: ContextVar[tuple[str, ...]] = ContextVar("silenced", default=())


class FitWarning(UserWarning):
    """A result may not mean what it seems to, or some samples have no estimate or no interval.

    >>> issubclass(jaxev.FitWarning, UserWarning)
    True
    """


class Note(str):
    """What was assumed or left out, at one `station` or else at all. By its `topic` a later step can restate it."""

    station: str | None = None
    topic: str = ""

    def _with(self, text: str, **changes: Any) -> Self:
        own = type(self)(text)
        vars(own).update(vars(self), **changes)
        return own

    def of(self, station: str | None) -> Self:
        return self if station is None else self._with(f"{station}: {self}", station=station)

    def about(self, topic: str) -> Self:
        return self._with(self, topic=topic)


class Caution(Note):
    """A note that is also a warning, since it can change a design value."""

    given: bool = False  # it has been raised for these values, and a fit of them need not repeat it

    def as_given(self) -> Self:
        return self._with(self, given=True)


def warn(*texts: str) -> None:
    """One `FitWarning` for them all, at the line of the user's code that led to it."""
    texts = tuple(text for text in texts if not text.startswith(_silenced.get()))
    if not texts:
        return
    message = " ".join(texts[:5]) + (f" There are {len(texts) - 5:,} more, in .warnings." if len(texts) > 5 else "")
    if (show := _shown_by.get()) is not None:
        return show(message)
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("jaxev", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


@contextmanager
def shown_by(show: Callable[[str], None]) -> Iterator[None]:
    """Hand our warnings to a function in place of Python's own machinery, in this thread alone."""
    token = _shown_by.set(show)
    try:
        yield
    finally:
        _shown_by.reset(token)


@contextmanager
def kept_quiet(opening: str = "") -> Iterator[None]:
    """Hold back our warnings, or those with this `opening`, in this thread alone.

    Python's own filters belong to the whole process, so `warnings.catch_warnings` would silence other threads too.
    """
    token = _silenced.set((*_silenced.get(), opening))
    try:
        yield
    finally:
        _silenced.reset(token)


@contextmanager
def in_the_command() -> Iterator[None]:
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def is_command() -> bool:
    return _in_command.get()


def either(python: str, command: str) -> str:
    return command if _in_command.get() else python


def option(name: str, value: object = None, *, flag: str | None = None) -> str:
    """A keyword, or in the command its flag, with a value if there is one to advise. True is a switch."""
    flag = f"--{(flag or name).replace('_', '-')}"
    if value is None:
        return either(f"{name}=", flag)
    text = repr(value) if '"' in repr(value) or "'" in str(value) else repr(value).replace("'", '"')
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else text
    words = shlex.join(map(str, value if isinstance(value, list) else [value]))
    return either(f"{name}={text}", flag if value is True else f"{flag} {words}")


def spelt(name: str) -> str:
    """An option's bare name."""
    return option(name).rstrip("=")


def quoted(text: object, width: int = 50) -> str:
    """The user's text, shortened, with control characters made visible."""
    text = str(text)
    return repr(text if len(text) <= width else text[:width] + "...")


def printable(text: str) -> str:
    """Control characters spelt out, so that a file's text cannot steer a terminal."""
    if text.isprintable():
        return text
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in hidden and c not in _SPELLING else c for c in text)


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], most: int = 12) -> str:
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def spans(years: Iterable[float]) -> str:
    """Every year, with runs shortened: "1950, 1961 to 1975"."""
    runs: list[list[int]] = []
    for year in sorted({int(year) for year in years}):
        if runs and year == runs[-1][-1] + 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 12 else ", ".join(map(str, run)) for run in runs)


def require_choice(name: str, value: object, choices: tuple[str | None, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{option(name)} is {quoted(value)}; choose from {listed(map(repr, filter(None, choices)))}")
