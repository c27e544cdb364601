"""`pool_shape` on regions of 200 sites of 40 years, with shapes from a known beta prior. Means over 5 regions."""

import numpy as np
from scipy import stats

import jaxev
from benchmarks.harness import Row


def run() -> list[Row]:
    rng, rows = np.random.default_rng(0), []
    for mean, sd in [(-0.2, 0.08), (0.1, 0.12), (0.3, 0.06)]:
        prior, results = jaxev.BetaPenalty.from_moments(mean, sd), []
        for _ in range(5):
            shapes = rng.beta(prior.a, prior.b, 200) - 0.5
            x = stats.genextreme.rvs(-shapes[:, None], size=(200, 40), random_state=rng)
            learnt, truth = jaxev.pool_shape(x), stats.genextreme.isf(0.01, -shapes)
            errors = [jaxev.fit(x, method=m).return_level(100) - truth for m in (jaxev.MLE(learnt), "gml")]
            results.append([learnt.mean, learnt.sd, *np.sqrt(np.mean(np.square(errors), axis=1))])
        found = np.mean(results, axis=0)
        rows.append(
            {
                "true mean, sd": f"{mean}, {sd}",
                "learnt": f"{found[0]:.3f}, {found[1]:.3f}",
                "RMSE of the 100-year level, pooled": f"{found[2]:.2f}",
                "gml": f"{found[3]:.2f}",
            }
        )
    return rows
