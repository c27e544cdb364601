"""The percentage of 95% intervals of attribution, IDF curves and smooth trends that miss the truth, on each side."""

import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jaxev
from benchmarks.harness import Row
from benchmarks.models import HOURS, intensities, storms, warming

SAMPLES, TRENDS = 4000, 500


def _row(case: str, truth: Any, lower: Any, upper: Any, shown: str = "") -> Row:
    given = ~np.isnan(lower)
    short, beyond = (100 * np.sum(misses) / np.sum(given) for misses in (upper < truth, lower > truth))
    shares = {"short": short, "beyond": beyond, "no interval": 100 * np.mean(~given)}
    return {"case": case, "truth": shown} | {name: f"{share:.1f}" for name, share in shares.items()}


def ratio(model: str, shape: float, period: int, n: int) -> Row:
    """The event has this period at a warming of 1.2, which moves the location by 1.2 scales or scales it by 13%."""

    def law(g: Any) -> Any:
        growth = np.exp(0.1 * g)
        return stats.genextreme(-shape, *((35 + g, 1) if model == "shift" else (40 * growth, 10 * growth)))

    x, event = law(warming(n)).rvs((SAMPLES, n), np.random.default_rng([n, period])), law(1.2).isf(1 / period)
    found = jaxev.attribute(x, warming(n), event, 1.2, 0.0, model).probability_ratio
    with np.errstate(divide="ignore"):
        truth = law(1.2).sf(event) / law(0).sf(event)
    case = f"Ratio, {model}, shape {shape}, {period}-year event, n = {n}"
    return _row(case, truth, found.lower, found.upper, f"{truth:.3g}")


def curves(years: int, kind: str) -> Row:
    found = jaxev.idf(storms(SAMPLES, years), HOURS).interval(1, 100, kind)
    truth = intensities(stats.genextreme(-0.05).isf(0.01))[HOURS == 1]
    return _row(f"100-year hourly intensity, {years} years, {kind}", truth, found.lower, found.upper)


def band(n: int, height: float) -> Row:
    """Over all the years of each record. The wave's height is in scales."""
    frame, limits = pd.DataFrame({"year": np.arange(n)}), []
    truth = 30 + frame.year.to_numpy() / n + height * np.sin(5 * frame.year.to_numpy() / n)
    for x in stats.genextreme(-0.1, truth).rvs((TRENDS, n), np.random.default_rng(n)):
        at = jaxev.fit_formula(frame.assign(x=x), "x", loc="s(year)").at(frame)
        limits.append(np.asarray(at.params.loc) + 1.96 * np.outer([-1, 1], at.se.loc))
    return _row(f"Band of {'a wave' if height else 'a line'}, n = {n}", truth, *np.stack(limits, axis=1))


def run() -> list[Row]:
    warnings.simplefilter("ignore", jaxev.FitWarning)
    events = (("shift", -0.2, 10), ("shift", -0.2, 100), ("shift", -0.1, 50), ("scale", 0.1, 10), ("scale", 0.1, 100))
    return [
        *(ratio(*event, n) for event, n in product(events, (50, 100))),
        *(curves(*case) for case in product((25, 50), ("profile", "wald"))),
        *(band(*case) for case in product((40, 100), (0, 1))),
    ]
