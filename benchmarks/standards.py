"""The cost of the further families, of Bulletin 17C and of a regional analysis: warm, on one core."""

import warnings
from functools import partial

import jax
import numpy as np
from scipy import stats

import jaxev
from benchmarks.fitting import samples
from benchmarks.harness import Row, duration, isolated, row, warm

# As many sites and years as the Water Survey of Canada has in the Atlantic provinces, and a little more.
LENGTHS = np.linspace(20, 100, 45).astype(int)


def costs() -> list[Row]:
    import openturns as ot

    warnings.simplefilter("ignore", jaxev.FitWarning)
    rng, key, x = np.random.default_rng(0), jax.random.key(0), samples(100_000, 50)
    floods = 10 ** stats.pearson3(-0.3, 3, 0.3).rvs((10_000, 50), rng)
    sites = np.where(np.arange(100) < LENGTHS[:, None], stats.genextreme(-0.1, 100, 30).rvs((45, 100), rng), np.nan)
    gauge, factory = jaxev.example("santa_cruz"), ot.GeneralizedExtremeValueFactory()
    cases = {
        f"`{family}` by `{method}`, a sample of 50": (10_000, partial(jaxev.fit, floods, family, method))
        for family in ("glo", "gno", "pe3", "lp3")
        for method in ("mle", "lmom")
    }
    cases["Bulletin 17C, 10,000 records of 50 years, each"] = (10_000, lambda: jaxev.bulletin17c(floods, 0.0, 0.3))
    for name, options in {"": {}, ", `pe3`": {"family": "pe3"}, ", correlated": {"correlation": 0.4}}.items():
        region = partial(jaxev.regional, sites, key, **options)
        cases[f"5,000 regions of 45 sites, with bounds{name}"] = (1, lambda region=region: region().interval(100))
    rows = []
    for case, (count, call) in cases.items():
        ours, fits = warm(call, lambda: jaxev.fit(x), repeats=2)
        ratio = ours / count / (fits / len(x))
        rows.append(
            row(case, duration(ours / count), f"GEV fit {duration(fits / len(x))}", f"{ratio:,.{ratio < 10:d}f} fits")
        )
    ours, theirs = warm(
        lambda: jaxev.bulletin17c(gauge, -0.2, 0.3).interval([2, 10, 100, 500]),
        lambda: [factory.buildMethodOfLikelihoodMaximization(ot.Sample(one[:, None])) and None for one in x[:100]],
    )
    each = f"OpenTURNS fit {duration(theirs / 100)}"
    return [*rows, row("Bulletin 17C, one gauge with limits", duration(ours), each, f"{100 * ours / theirs:,.0f} fits")]


def run() -> list[Row]:
    return isolated(costs)
