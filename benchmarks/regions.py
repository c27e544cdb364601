"""The percentage of GEV regions that get each warning: clean ones, and ones with one value ten times too large."""

import warnings

import jax
import numpy as np
import pandas as pd
from scipy import stats

import jaxev
from benchmarks.harness import Row

REGIONS, YEARS = 200, 40
TOPICS = {"discordant": "Discordant", "heterogeneous": "eterogeneous region", "one value": "One value", "any": ""}


def _row(sites: int, slip: bool) -> Row:
    rng, found = np.random.default_rng(sites), []
    for i in range(REGIONS):
        x = stats.genextreme(-0.1, 100, 30).rvs((YEARS, sites), rng)
        x[0, 0] *= 10 if slip else 1
        region = jaxev.regional(
            pd.DataFrame(x, pd.Index(1980 + np.arange(YEARS), name="year")), jax.random.key(i), regions=500
        )
        found.append([any(words in text for text in region.warnings) for words in TOPICS.values()])
    shares = (f"{100 * share:.1f}" for share in np.mean(found, axis=0))
    return {
        "case": f"{sites} sites, {'one wrong value' if slip else 'clean'}",
        **dict(zip(TOPICS, shares, strict=True)),
    }


def run() -> list[Row]:
    warnings.simplefilter("ignore", jaxev.FitWarning)
    return [_row(sites, slip) for slip in (False, True) for sites in (6, 15, 45)]
