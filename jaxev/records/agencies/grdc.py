"""Global Runoff Data Centre station files, in the three-column layout and the older five-column one."""

import re
from dataclasses import replace

import numpy as np

from jaxev.records.assemble import Rows, assemble
from jaxev.records.options import Options
from jaxev.records.record import Record
from jaxev.records.tables.dates import parse_dates
from jaxev.records.tables.layout import Layout, split_line
from jaxev.records.tables.numbers import mask_sentinels, parse_numbers
from jaxev.records.tables.splitting import find_column, read_table
from jaxev.wording import counted

_HEADER = re.compile(rb'^"?YYYY-MM(?:-DD)?"? *([;,\t]) *"?hh:mm.*$', re.MULTILINE | re.IGNORECASE)
_NOT_RECOMMENDED = 99


def is_grdc(head: bytes) -> bool:
    return _HEADER.search(head) is not None


def read_grdc(data: bytes, options: Options, notes: list[str]) -> Record:
    header, *others = _HEADER.finditer(data)
    if others:
        raise ValueError("the file holds several GRDC tables; keep one station in each file")
    delimiter = header[1].decode()
    names = [name.lower() for name in split_line(header[0].decode(), delimiter)]
    columns = read_table(data, Layout(delimiter, names, [], data.count(b"\n", 0, header.start()) + 2))
    table = {column.name: column for column in columns[2:]}

    def numbers(name: str) -> np.ndarray:
        decimal = options.decimal or ("," if any("," in block for block in table[name].blocks) else ".")
        return parse_numbers(table[name], decimal, ("-999", *options.missing))[0]

    if options.column is not None:
        values = numbers(find_column(columns[2:], options.column, "column").name)
    elif "value" in table:
        values = numbers("value")
    elif {"original", "calculated"} <= table.keys():
        corrected = numbers("calculated")
        values = np.where(np.isnan(corrected), numbers("original"), corrected)
        if count := np.count_nonzero(~np.isnan(corrected)):
            notes.append(
                f"Used the GRDC's calculated discharge, not the provider's original, for {counted(count, 'row')}."
            )
    else:
        raise ValueError("the GRDC file has neither a Value column nor Original and Calculated; download it again")
    if "flag" in table and (doubted := (numbers("flag") == _NOT_RECOMMENDED) & ~np.isnan(values)).any():
        notes.append(f"Read {counted(doubted.sum(), 'value')} as missing, whose use the provider does not recommend.")
        values[doubted] = np.nan
    mask_sentinels(values, "discharge", notes)
    rows = Rows(values, columns[0].lines, parse_dates(columns[0], options.date_order, notes))
    preamble = data[: header.start()].decode()
    details = (
        re.search(rf"^# *{label}: *([^\n;]*)", preamble, re.MULTILINE) for label in ("GRDC-No.", "River", "Station")
    )
    name = " ".join(["GRDC", *(detail[1].strip() for detail in details if detail)])
    return replace(assemble(rows, options, notes, "series"), name=name, units="m3/s")
