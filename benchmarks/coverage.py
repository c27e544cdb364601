"""The percentage of 95% intervals for the 100-year level that lie wholly below, and wholly above, the truth."""

import warnings

import jax
import numpy as np
from scipy import stats

import jaxev
from benchmarks.harness import Row

SIZES, SHAPES = (15, 25, 50, 100), (-0.3, 0.0, 0.2, 0.4)
# (method, kind): the samples in each cell, and the options. The random kinds cost a thousand fits each.
COLUMNS = {
    ("mle", "wald"): (8000, {}),
    ("mle", "profile"): (8000, {}),
    ("mle", "rstar"): (8000, {}),
    ("gml", "profile"): (8000, {}),
    ("mle", "bootstrap"): (400, {"resamples": 400}),
    ("mle", "bayes"): (128, {"resamples": 400}),
}


def run() -> list[Row]:
    warnings.simplefilter("ignore", jaxev.FitWarning)
    rows = []
    for n in SIZES:
        for shape in SHAPES:
            truth, cells = stats.genextreme.isf(0.01, -shape), {"n": str(n), "shape": str(shape)}
            x = stats.genextreme.rvs(-shape, size=(8000, n), random_state=len(rows))
            x = np.pad(x, ((0, 0), (0, max(50 - n, 0))), constant_values=np.nan)  # fewer programs to compile
            for (method, kind), (count, options) in COLUMNS.items():
                if kind == "bayes" and n > 50:  # it would double the run's time
                    cells[f"{method} {kind}"] = "-"
                    continue
                fit = jaxev.fit(x[:count], method=method)
                found = jaxev.interval(fit, return_period=100, kind=kind, key=jax.random.key(len(rows)), **options)
                ok = np.asarray(found.status) == 0
                below, above = (100 * np.mean(np.asarray(a)[ok]) for a in (found.upper < truth, found.lower > truth))
                returned = 100 * ok.sum() / np.sum(fit.converged)
                note = f" ({returned:.1f}%)" if returned < 99.5 else ""
                cells[f"{method} {kind}"] = f"{below:.1f} / {above:.1f}{note}"
            rows.append(cells)
    return rows
