"""A table that follows no agency's format, from text or a workbook."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxev.records.assemble import Rows, assemble
from jaxev.records.options import Options
from jaxev.records.record import Record
from jaxev.records.tables.cells import Cells
from jaxev.records.tables.names import key
from jaxev.records.tables.numbers import decimal_mark, mask_sentinels, parse_numbers
from jaxev.records.tables.roles import Roles, assign_roles
from jaxev.records.tables.times import row_times
from jaxev.wording import counted, option, quoted


def read_columns(columns: list[Cells], delimiter: str, options: Options, notes: list[str]) -> Record:
    """`columns` is emptied once it has been parsed, which frees its text before the rows are sorted."""
    if len(columns) >= 5 and len(columns[0].lines) == 1 and columns[0].name == "column 1" and not options.wide:
        notes.append("Read the one row as a list of values.")
        columns = [Cells.of("value", [c.blocks[0] for c in columns], [c.lines[0] for c in columns])]
    roles = assign_roles(columns, options, notes)
    rows = _parse(roles, delimiter, options, notes)
    if len(roles.values) == 1 and options.column is None and len(columns) > 1:
        notes.append(f"The values are column {quoted(roles.values[0].name)}.")
    units = {column.units for column in roles.values}
    if len(units - {""}) > 1:
        notes.append("The stations' columns state different units; none was converted.")
    counter = roles.calendar.get("day") or roles.calendar.get("hour")
    if counter and rows.times is None and rows.years is None and len(rows.values) > 366 and options.kind is None:
        notes.append(f"The rows are counted by {quoted(counter.name)}, so they are a series and not annual maxima.")
        options = replace(options, kind="series")
    del roles, counter
    columns.clear()
    return replace(assemble(rows, options, notes), units=units.pop() if len(units) == 1 else "")


def _parse(roles: Roles, delimiter: str, options: Options, notes: list[str]) -> Rows:
    def measure(column: Cells, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
        decimal = options.decimal or decimal_mark(column, roles.values + roles.numeric, delimiter, notes)
        values, bounds = parse_numbers(column, decimal, options.missing)
        mask_sentinels(values, column.name, notes)
        return values, bounds

    times, years = row_times(roles.calendar, options.date_order, notes)
    covariates = {}
    for column in roles.numeric:
        if column not in roles.calendar.values():
            with suppress(ValueError):  # a column with text in it is no covariate, and no fault
                covariates[key(column.name) or column.name] = measure(column, notes)[0]
    measured = [measure(column, notes) for column in roles.values]
    rows = Rows(measured[0][0], roles.values[0].lines, times, years, measured[0][1], columns=covariates)
    if options.wide:
        count = len(rows.values)
        rows = rows.take(np.tile(np.arange(count), len(measured)))
        rows.values, rows.censored = (np.concatenate(part) for part in zip(*measured, strict=True))
        rows.station = np.repeat(np.arange(len(measured), dtype=np.int32), count)
        rows.stations = tuple(column.name for column in roles.values)
        notes.append(f"Read {counted(len(measured), 'column')} as stations.")
    elif roles.station is not None:
        rows.station, rows.stations = roles.station.factorize()
        if "" in rows.stations:
            row = int(np.argmax(rows.station == rows.stations.index("")))
            raise roles.station.error(row, f"names no station; fill it in, or check {option('by')}")
    return rows
