"""The peaks that Bulletin 17C leaves out for their USGS codes, by the rules of PeakFQ."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxev.records.record import Record, each_station, some_values
from jaxev.records.remarks import ALTERED, CODES, PERIODS, coded_years, has_code, noted_codes, restated, without
from jaxev.wording import Caution, Note, counted, option

FEWEST_YEARS = 10
_NO_SAMPLE = {"3": "dam failure", "O": "opportunistic"}


def left_out(record: Record, regulated: bool) -> np.ndarray:
    """Whether each value is. Regulated and urban peaks stay if they are asked for, or if too few others are left."""
    never, altered = has_code(record, _NO_SAMPLE), has_code(record, ALTERED)
    others = np.sum(~np.isnan(record.values) & ~record.historic & ~never & ~altered, axis=-1, keepdims=True)
    return never | (altered & (others >= FEWEST_YEARS) & (not regulated))


def as_peakfq(record: Record, regulated: bool) -> Record:
    """Without those peaks, and with notes on its codes that say so."""
    if not has_code(record, _NO_SAMPLE | ALTERED).any():
        return record
    out, notes, periods = left_out(record, regulated), record.notes, record.perception
    if periods is not None and (gone := out & record.historic).any():
        # Quiet years that are known only by a flood which is left out would bias the curve down, so they go with it.
        levels = np.where(gone, record.values, np.nan)
        lost = (periods[..., 2, None] == levels[..., None, :]).any(axis=-1)
        periods = np.where(lost[..., None], np.nan, periods) if record.stations else periods[~lost]
        texts = tuple(f"below {level:g}." for level in levels[gone])
        notes = tuple(note for note in notes if not (getattr(note, "topic", "") == PERIODS and note.endswith(texts)))
    kept = restated(some_values(replace(record, perception=periods, notes=notes), ~out))
    said = [
        note.about(CODES).of(name)
        for name, before, after in zip(
            record.stations or (None,), each_station(record), each_station(kept), strict=True
        )
        for note in (*noted_codes(after), *_about_the_codes(before, regulated))
    ]
    return replace(kept, notes=(*without(kept.notes, CODES), *said))


def _about_the_codes(record: Record, regulated: bool) -> Iterator[Note]:
    out, never = left_out(record, regulated), has_code(record, _NO_SAMPLE)
    if never.any():
        yield Caution(f"Left out {counted(never.sum(), 'peak')}, as PeakFQ does: {coded_years(record, _NO_SAMPLE)}.")
    rest = some_values(record, ~never)
    if not (count := np.count_nonzero(has_code(rest, ALTERED))):
        return
    peaks, which, keep = (
        f"{count:,} of the {len(rest.values):,} peaks",
        coded_years(rest, ALTERED),
        option("regulated", True),
    )
    if regulated:
        yield Note(f"Kept {peaks} although they are regulated or urban, as asked: {which}.")
    elif (out & ~never).any():
        yield Caution(f"Regulated: left out {peaks}, as PeakFQ does: {which}. {keep} keeps them.")
    else:
        yield Caution(
            f"Regulated: kept {peaks}, since under {FEWEST_YEARS} others would be left: {which}. PeakFQ leaves them"
            f" out, and the Bulletin's curve may not suit such a river. To say that they are meant, pass {keep}."
        )
