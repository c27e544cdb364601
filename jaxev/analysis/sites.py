"""The sites of a regional analysis, from one file or from several."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxev.analysis.extremes import Extremes
from jaxev.analysis.progress import progress
from jaxev.models import Peaks
from jaxev.records import Record
from jaxev.records.record import each_station
from jaxev.records.rows import Rows
from jaxev.records.tables.summaries import IsSummary
from jaxev.wording import Caution, counted, listed, quoted

Read = Callable[[str | None, dict[str, str]], Extremes]  # it gives the causes of the stations that it leaves out


class Network(NamedTuple):
    """The sites' values or a table of their L-moments, and what a value is, such as "annual maxima"."""

    source: Record | pd.DataFrame
    name: str
    what: str
    notes: tuple[str, ...]


def read_network(files: Sequence[str], read: Read, minima: bool) -> Network:
    """Of several files, each holds one site or more, and one that cannot be read is left out with a warning."""
    whole = {Path(os.path.abspath(os.path.expanduser(file))): file for file in files}
    if len(whole) < 2:
        return _of_one(files[0] if files else None, read, minima)
    top, parts, failures = os.path.commonpath([path.parent for path in whole]), {}, list[str]()
    with progress("Reading files") as update:
        for done, (path, given) in enumerate(whole.items(), 1):
            file = path.relative_to(top).as_posix()
            try:
                parts[file] = _of_one(given, read, minima)
            except (ValueError, OSError) as error:
                failures.append(f"{file}: Left out: {str(error).replace(str(Path(given).expanduser()), file)}.")
            update(done, len(whole))
    if not parts:
        raise ValueError(f"none of the files could be read; {failures[0].replace(': Left out:', ':').rstrip('.')}")
    return _together(parts, [*map(Caution, failures), *_notes(parts)])


def _of_one(file: str | None, read: Read, minima: bool) -> Network:
    failed: dict[str, str] = {}
    try:
        record, data, _, what, *_ = read(file, failed)
    except IsSummary as summary:
        return Network(summary.frame, Path(file or "").name, f"annual {'minima' if minima else 'maxima'}", ())
    if record.kind not in ("maxima", "minima") or isinstance(data, Peaks):
        raise ValueError(f"a regional analysis pools one value a year, and these are {what}")
    record._require_annual()
    left_out = (Caution(f"{name}: Left out: {cause}.") for name, cause in failed.items())
    return Network(record, record.name, what, (*left_out, *record.notes))


def _notes(parts: dict[str, Network]) -> list[str]:
    """Each once, after the files that it is about unless that is all of them."""
    files: dict[str, list[str]] = {}
    for file, part in parts.items():
        for note in part.notes:
            files.setdefault(note, []).append(file)
    return [
        note if len(own) == len(parts) else (Caution if isinstance(note, Caution) else str)(f"{listed(own)}: {note}")
        for note, own in files.items()
    ]


def _together(parts: dict[str, Network], notes: list[str]) -> Network:
    name, what = counted(len(parts), "file"), next(iter(parts.values())).what
    records = {file: part.source for file, part in parts.items() if isinstance(part.source, Record)}
    if not records:
        return Network(pd.concat([part.source for part in parts.values()]), name, what, tuple(notes))
    if tables := [file for file in parts if file not in records]:
        raise ValueError(f"tables of L-moments do not go with records of values; leave out {listed(tables)}")
    sites, names = list[Record](), list[str]()
    for file, record in records.items():
        sites += each_station(record)
        names += record.stations or [file if record.name in names else record.name]
    units = [site.units for site in sites]
    if mixed := len(stated := dict.fromkeys(filter(None, units))) > 1:
        notes.append(f"The sites state different units ({listed(map(quoted, stated))}); each keeps its own.")
    rows = Rows.of_stations([*map(_rows, sites)], tuple(names))
    kind = "minima" if any(site.kind == "minima" for site in sites) else "maxima"
    record = rows.to_record(kind, units="" if mixed else next(iter(stated), ""))  # type: ignore[arg-type]
    return Network(replace(record, station_units=tuple(units) * mixed), name, what, tuple(notes))


def _rows(site: Record) -> Rows:
    """A range counts as censored, since L-moments take either as exact."""
    years = np.full(len(site.values), np.nan) if site.years is None else site.years
    ranged = site.ranges is not None and site.ranges[..., 0] < site.ranges[..., 1]
    inexact = ((site.censored != 0) | ranged).astype(np.int8)
    return Rows(site.values, np.arange(len(years)), years=years, censored=inexact, historic=site.historic)
