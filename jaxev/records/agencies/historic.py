"""What historic floods say about the years in which nobody gauged the river."""

import numpy as np

from jaxev.records.assemble import Rows
from jaxev.wording import counted, listed

Period = tuple[float, float, float, float]


def perception_periods(rows: Rows, since: np.ndarray, notes: list[str]) -> np.ndarray | None:
    """`Record.perception`, from the year (n,) since which each flood was the highest.

    Rows with a stage and no discharge must still be there: such a year had a flood of unknown size.
    """
    if rows.station is None:
        periods = _station_periods(rows, since, "", notes)
        return np.array(periods) if periods else None
    stations = [
        _station_periods(rows.take(own := rows.station == code), since[own], f"Station {name}: ", notes)
        for code, name in enumerate(rows.stations)
    ]
    longest = max(map(len, stations))
    return np.array([own + [(np.nan,) * 4] * (longest - len(own)) for own in stations]) if longest else None


def _station_periods(rows: Rows, since: np.ndarray, prefix: str, notes: list[str]) -> list[Period]:
    assert rows.years is not None and rows.historic is not None and rows.censored is not None
    years, measured = rows.years, ~np.isnan(rows.values)
    gauged = years[measured & ~rows.historic]
    dated = measured & (since >= 0) & (since < years) & (rows.censored == 0)
    floods = sorted(np.flatnonzero(dated & rows.historic).tolist(), key=rows.values.__getitem__)
    # A year takes the lowest flood that is stated to exceed it. Between a flood and the gauged years after it,
    # a higher flood would have been recorded too.
    owner: dict[int, int] = {}
    for flood in floods:
        for year in range(int(since[flood]) + 1, int(years[flood]) + 1):
            owner.setdefault(year, flood)
    for flood in floods:
        later = gauged[gauged > years[flood]]
        for year in range(int(years[flood]), int(later.min()) if len(later) else 0):
            owner.setdefault(year, flood)
    periods: list[Period] = []
    for flood in floods:
        if own := [year for year in owner if owner[year] == flood]:
            count = int(np.count_nonzero(~np.isin(own, years)))
            periods.append((min(own), max(own), rows.values[flood], count))
            notes.append(
                f"{prefix}The historic peak of {years[flood]:.0f} is the highest since {since[flood]:.0f}, so"
                f" {counted(count, 'ungauged year')} from {min(own)} to {max(own)} are taken to lie below"
                f" {rows.values[flood]:g}."
            )
    if unused := [f"{year:.0f}" for year in years[measured & rows.historic] if year not in owner]:
        notes.append(
            f"{prefix}Left out of the fit: {counted(len(unused), 'historic peak')} ({listed(unused)}), for which the"
            " file gives no period of observation."
        )
    for flood in np.flatnonzero(dated & ~rows.historic).tolist():
        notes.append(
            f"{prefix}The peak of {years[flood]:.0f} is the highest since {since[flood]:.0f}, but is not coded as"
            " historic: it counts as one gauged year."
        )
    return periods
