"""Notes and warnings about a record, on standard error."""

from collections.abc import Iterable

from jaxev.analysis.subject import Subject
from jaxev.cli.output import note


def print_notes(subject: Subject) -> None:
    for text in subject.notes:
        note(f"note: {text}")


def print_warnings(subject: Subject, by_station: Iterable[list[str]], common: str | None = None) -> None:
    """Those about all stations, as `common` is, are printed once."""
    about_all = [text for text in subject.record.warnings if getattr(text, "station", None) is None]
    about_all += filter(None, [common])
    for text in about_all:
        note(f"warning: {text}")
    for name, warnings in zip(subject.names, by_station, strict=True):
        for text in warnings:
            if text not in about_all:
                note(f"warning: {name}: {text}" if subject.record.stations else f"warning: {text}")
