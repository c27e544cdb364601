"""The cost of 95% intervals for the 100-year level, at n = 50."""

from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxev
from benchmarks.fitting import relative, samples
from benchmarks.harness import Row, duration, isolated, once, peak_gigabytes, row, warm


def costs() -> list[Row]:
    x, key = samples(32768, 50), jax.random.key(0)
    many, few = jaxev.fit(x[:8192]), jaxev.fit(x[:32])
    cases = {k: (8192, lambda k=k: jaxev.interval(many, return_period=100, kind=k)) for k in ("profile", "rstar")}
    cases["bootstrap of 1,000"] = (32, lambda: jaxev.interval(few, return_period=100, kind="bootstrap", key=key))
    rows = relative(cases, x)
    ours = warm(cases["profile"][1], cases["bootstrap of 1,000"][1], repeats=1)
    for case, seconds, name, theirs in [
        ("profile", ours[0] / 8192, "OpenTURNS", openturns_profile(x[0])),
        ("bootstrap of 1,000", ours[1] / 32, "pyextremes (from 40 resamples)", pyextremes_bootstrap(x[0])),
    ]:
        rows.append(row(case, duration(seconds), f"{name} {duration(theirs)}", f"{theirs / seconds:,.0f}x faster"))
    return rows


def inversion() -> list[Row]:
    """Every call makes its table again."""
    from jaxev.inference.inversion import batch

    def inverted(fit: jaxev.Fit, **asked: Any) -> Any:
        batch._table.forget(), batch._curves.forget()  # type: ignore[attr-defined]
        return jaxev.interval(fit, **asked or {"return_period": 100})

    x, key = samples(100_000, 50), jax.random.key(0)
    many = jaxev.fit(x, method="lmom")
    ours, fits, periods = warm(
        lambda: inverted(many),
        lambda: jaxev.fit(x, method="lmom"),
        lambda few=many[:2000]: inverted(few, parameter=lambda fit: fit.return_period(x[0].max())),
        repeats=3,
    )
    each = f"L-moment fit {duration(fits / len(x))}"
    rows = [
        row("inversion, 100,000 samples", duration(ours / len(x)), each, f"{ours / fits:.1f} fits"),
        row("inversion, a value's period", duration(periods / 2000), each, f"{periods * 50 / fits:.0f} fits"),
    ]
    for method in ("lmom", "mom", "cvm"):
        one = jaxev.fit(x[0], method=method)
        resample = partial(jaxev.interval, one, return_period=100, kind="bootstrap", key=key)
        ours, theirs = warm(partial(inverted, one), resample)
        case = f"inversion of `{method}`, one record"
        rows.append(row(case, duration(ours), f"its bootstrap {duration(theirs)}", f"{ours / theirs:.0f} bootstraps"))
    return rows


def openturns_profile(x: np.ndarray) -> float:
    import openturns as ot

    def limits() -> list[float]:
        result = ot.GeneralizedExtremeValueFactory().buildReturnLevelProfileLikelihoodEstimator(
            ot.Sample(x[:, None]), 100
        )
        result.setConfidenceLevel(0.95)
        interval = result.getParameterConfidenceInterval()
        return [interval.getLowerBound()[0], interval.getUpperBound()[0]]

    ours = jaxev.interval(jaxev.fit(x), return_period=100, kind="profile")
    np.testing.assert_allclose(limits(), [ours.lower, ours.upper], rtol=0.01)
    return warm(limits, repeats=2)[0]


def pyextremes_bootstrap(x: np.ndarray) -> float:
    """It starts worker processes for more than 50 resamples, so fewer are timed and scaled up."""
    from pyextremes import EVA

    model = EVA.from_extremes(pd.Series(x, pd.date_range("1950", periods=len(x), freq="YS")), method="BM")
    model.fit_model(distribution="genextreme")
    return 25 * once(lambda: model.get_return_value(100, alpha=0.95, n_samples=40))


def memory() -> float:
    once(lambda: jaxev.bootstrap(jaxev.fit(samples(1000, 50)), jax.random.key(0)).return_level(100))
    return peak_gigabytes()


def run() -> list[Row]:
    return [
        *isolated(costs),
        *isolated(inversion),
        row("peak memory, 1,000 refits kept for each of 1,000 sites", f"{isolated(memory, cores=2):.2f} GB"),
    ]
