"""The percentage of the procedures' 90% limits that stop short of the true level, and that lie wholly beyond it."""

import warnings
from itertools import product
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import stats

import jaxev
from benchmarks.harness import Row

PERIODS, SKEWS, GAUGES, REGIONS = np.array([10.0, 100.0, 500.0]), (-0.5, 0.0, 0.5), 2000, 300


def _row(case: str, shares: list[np.ndarray]) -> Row:
    """`shares` are (2, periods) for each cell."""
    ends = np.stack([np.min(shares, axis=0), np.max(shares, axis=0)]).T
    cells = (" / ".join("-".join(dict.fromkeys(f"{100 * a:.1f}" for a in side)) for side in own) for own in ends)
    return {"case": case} | {f"{period:.0f} years": cell for period, cell in zip(PERIODS, cells, strict=True)}


def _misses(found: Any, truth: np.ndarray) -> np.ndarray:
    return np.sum([found.upper < truth, found.lower > truth], axis=1) / np.sum(np.asarray(found.status) == 0, axis=0)


def _with_history(x: np.ndarray, past: np.ndarray, threshold: float) -> pd.DataFrame:
    flows, gauged = np.hstack([past, x]), np.arange(past.shape[1] + x.shape[1]) >= past.shape[1]
    site, year = np.indices(flows.shape)
    seen = gauged | (flows >= threshold)
    table = {"site": site, "first_year": year, "last_year": year, "lower": flows * seen}
    table |= {"upper": np.where(seen, flows, threshold), "seen_from": threshold * ~gauged, "seen_to": np.inf}
    return pd.DataFrame(
        {name: np.broadcast_to(a, flows.shape).ravel() for name, a in (table | {"gauged": gauged}).items()}
    )


def gauges(case: str, n: int, skew: float) -> np.ndarray:
    rng, law = np.random.default_rng([n, int(10 * skew) + 10]), stats.pearson3(skew, 3, 0.3)
    x, options = 10 ** law.rvs((GAUGES, n), rng), {}
    if case == "weighted skew":
        options = {"regional_skew": np.maximum(rng.normal(skew, 0.12**0.5, GAUGES), -1.41), "regional_mse": 0.12}
    if case == "100 historical years":
        x = _with_history(x, 10 ** law.rvs((GAUGES, 100), rng), 10 ** law.isf(0.02))
    return _misses(jaxev.bulletin17c(x, **options).interval(PERIODS), 10 ** law.isf(1 / PERIODS))


def regions(spread: float, correlation: float, given: float) -> np.ndarray:
    """15 sites of 40 years from the GEV, whose L-CV differs from the region's by up to `spread` of it."""
    rng, found = np.random.default_rng(0), []
    law = stats.genextreme(-0.1, 1, 0.3 * (1 + spread * np.linspace(-1, 1, 15)[:, None]))
    for i in range(REGIONS):
        z = correlation**0.5 * rng.normal(size=40) + (1 - correlation) ** 0.5 * rng.normal(size=(15, 40))
        x = np.maximum(law.ppf(stats.norm.cdf(z)), 0)
        region = jaxev.regional(x, jax.random.key(i), "gev", regions=1000, correlation=given)
        found.append(_misses(region.interval(PERIODS), law.isf(1 / PERIODS)))
    return np.mean(found, axis=0)


def run() -> list[Row]:
    warnings.simplefilter("ignore", jaxev.FitWarning)
    rows = [
        _row(f"Bulletin 17C, {n} years, {case}", [gauges(case, n, skew) for skew in SKEWS])
        for case, n in [*product(("station skew", "weighted skew"), (25, 50)), ("100 historical years", 50)]
    ]
    designs = {
        "homogeneous": (0, 0, 0),
        "correlation 0.4, given": (0, 0.4, 0.4),
        "correlation 0.4, not given": (0, 0.4, 0),
        "scales within 25% of their mean": (0.25, 0, 0),
    }
    return rows + [_row(f"Region, {case}", [regions(*design)]) for case, design in designs.items()]
