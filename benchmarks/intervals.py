"""The cost of 95% intervals for the 100-year level, at n = 50."""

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
        row("peak memory, 1,000 refits kept for each of 1,000 sites", f"{isolated(memory, cores=2):.2f} GB"),
    ]
