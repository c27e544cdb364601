"""The percentage of 95% intervals for a level that stop short of the truth, and that lie wholly beyond it."""

import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxev
from benchmarks import records
from benchmarks.harness import Row
from benchmarks.records import PERIODS, Simulated

SHAPES = (-0.3, 0.0, 0.2, 0.4)
FAMILIES = {
    "glo": ("Generalized logistic", (-0.1, 0.15, 0.4)),
    "gno": ("Generalized normal", (-0.2, 0.3, 0.8)),
    "pe3": ("Pearson III", (0.0, 0.8, 1.5)),
    "lp3": ("Log-Pearson III", (-0.8, 0.0, 0.5)),
}
LIMIT = 3.7  # a cell with a larger share is in bold
SHORT, USUAL = (15, 25, 50, 100), (25, 50)


class Case(NamedTuple):
    record: str
    simulate: Callable[..., Simulated]
    method: str = "mle"
    sizes: tuple[int, ...] = USUAL
    samples: int = 8000  # for each size and shape
    kind: str = "auto"
    resamples: int = 1000
    shapes: tuple[float, ...] = SHAPES


def cases() -> Iterator[Case]:
    yield Case("Maxima", records.maxima, sizes=(25, 50, 100))
    yield Case("Maxima", records.maxima, sizes=(15,))
    yield Case("Minima", records.minima)
    yield Case("Gumbel maxima", records.gumbel, sizes=SHORT, shapes=(0.0,))
    yield Case("Trend in location", records.trend_in_location)
    yield Case("Trend in scale", records.trend_in_scale)
    yield Case("Peaks", records.peaks)
    yield Case("Point process", records.point_process)
    yield Case("3 largest", records.largest)
    yield Case("With 100 historical years", records.historical)
    yield Case("Lowest fifth censored", records.censored, sizes=(32, 64))
    yield Case("In bins of 0.8 scales", records.binned)
    for method in ("fit_model", "maximize"):
        yield Case("A user's model", records.own_model, method, samples=4000)
    yield Case("Three-parameter Pareto", records.pareto)
    for method in ("lmom", "tl01", "tl11", "mom", "cvm"):
        yield Case("Maxima", records.maxima, method, SHORT, 20_000)
    yield Case("Maxima", records.maxima, "pwm", (15, 25, 50), 4000)
    yield Case("Minima", records.minima, "lmom", SHORT, 20_000)
    yield Case("Peaks", records.peaks, "lmom", samples=4000)
    for method in ("pome", "ls"):
        yield Case("Three-parameter Pareto", records.pareto, method, SHORT, 20_000)
    for family, (title, shapes) in FAMILIES.items():
        for method in ("mle", "lmom", "mom"):
            yield Case(title, partial(records.of_family, family), method, samples=4000, shapes=shapes)
    yield Case("Log-Pearson III, lowest fifth censored", records.censored_logs, samples=1000, shapes=(-0.5, 0.5))
    for family, method in (("lp3", "mle"), ("gno", "lmom")):
        for what, shares in (("maxima", (0.1, 0.4)), ("minima", (0.0, 0.05))):
            simulate = partial(records.with_zeros, family, what == "minima")
            yield Case(f"{FAMILIES[family][0]} {what} with zeros", simulate, method, (50,), 1000, shapes=shares)
    yield Case("Maxima, shape from the prior", records.from_the_prior, "gml", SHORT, shapes=(0.1,))
    for method in ("gml", "park", "coles-dixon"):
        yield Case("Maxima", records.maxima, method, samples=4000)
    for method in ("shm", "bshm", "shpse"):
        yield Case("Maxima", records.maxima, method, (25,), 400, resamples=200)
    for method in ("detrended", "detrended-iterated"):
        yield Case("Trend in location", records.trend_in_location, method, (25,), 1000, resamples=400)
    yield Case("Maxima", records.maxima, kind="profile")
    yield Case("Maxima", records.maxima, kind="wald")
    for method in ("mle", "lmom", "pwm"):
        yield Case("Maxima", records.maxima, method, (25,), 1000, "bootstrap", 400)
    yield Case("Maxima", records.maxima, "mle", (25,), 400, "bayes", 400)


def misses(case: Case, n: int, shape: float) -> tuple[str, np.ndarray, float]:
    """The kind, the percentages (periods, 2) among the intervals found, and that of the samples with none."""
    seed = zlib.crc32(f"{case.record} {n} {shape}".encode())
    fit, truth = case.simulate(np.random.default_rng(seed), case.samples, n, shape, case.method)
    asked: dict[str, Any] = (
        {"return_period": PERIODS} if isinstance(fit, jaxev.Fit) else {"parameter": records.own_levels}
    )
    found = jaxev.interval(fit, kind=case.kind, key=jax.random.key(seed), resamples=case.resamples, **asked)
    ok, sides = np.asarray(found.status) == 0, [found.upper < truth, found.lower > truth]
    counts = np.sum(sides[:: -1 if getattr(fit, "minima", False) else 1], axis=1)
    return found.kind, (100 * counts / ok.sum(axis=0)).T, 100 * np.max(np.mean(~ok, axis=0))


def measured(case: Case) -> Row:
    kinds, shares, lacking = zip(*(misses(case, *cell) for cell in product(case.sizes, case.shapes)), strict=True)
    sizes = f"{case.sizes[0]} to {case.sizes[-1]}" if case.sizes[1:] else str(case.sizes[0])
    kind = kinds[0] + " (not auto)" * (case.kind != "auto")
    row = {"record": case.record, "n": sizes, "method": case.method, "kind": kind}
    for period, lows, highs in zip(PERIODS, np.min(shares, axis=0), np.max(shares, axis=0), strict=True):
        row[f"{period:,.0f} years"] = " / ".join(map(span, lows, highs))
    print(*row.values(), sep="; ", file=sys.stderr)  # the whole takes a while
    return row | {"none": f"{max(lacking):.0f}", "samples": f"{case.samples:,}"}


def span(low: float, high: float) -> str:
    text = "-".join(f"{share:.{int(high < 9.95)}f}" for share in (low, high))
    return f"**{text}**" if round(high, 1) > LIMIT else text


def run() -> list[Row]:
    warnings.simplefilter("ignore", jaxev.FitWarning)
    return [measured(case) for case in cases()]
