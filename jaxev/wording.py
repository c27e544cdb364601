"""Pieces of notes and error messages, which are one line each and serve both Python and the command."""

from collections.abc import Iterable
from typing import SupportsInt


def option(name: str) -> str:
    """A keyword and the flag of the same name."""
    return f"{name}= (--{name.replace('_', '-')})"


def quoted(text: object, width: int = 50) -> str:
    """The user's text, shortened, with control characters made visible."""
    text = str(text)
    return repr(text if len(text) <= width else text[:width] + "...")


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], most: int = 12) -> str:
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def require_choice(name: str, value: object, choices: tuple[str | None, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{option(name)} is {quoted(value)}; choose from {listed(map(repr, filter(None, choices)))}")
