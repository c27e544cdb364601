"""Samples that many tests share. They are drawn by scipy, and small batches of them share one compiled program."""

import numpy as np
from scipy import optimize, stats

# Martins and Stedinger (2000), section 4: a sample whose likelihood has no maximum.
NO_MAXIMUM = [
    *(-0.3955, -0.3948, -0.3913, -0.3161, -0.1657, 0.3129, 0.3386, 0.5979),
    *(1.4713, 1.8779, 1.9742, 2.054, 2.6206, 4.988, 10.3371),
]


def gev(shape=0.1, size=40, seed=0, loc=10, scale=2):
    return stats.genextreme.rvs(-shape, loc, scale, size=size, random_state=seed)


def pareto(shape=0.1, size=80, seed=0):
    return stats.genpareto.rvs(shape, 10, 2, size=size, random_state=seed)


def nll(x, loc, scale, shape):
    return -stats.genextreme.logpdf(x, -shape, loc, scale).sum() if np.all(scale > 0) else np.inf


def polish(function, start):
    """An independent minimum near `start`, good to about 1e-7."""
    options = {"xatol": 1e-9, "fatol": 1e-13, "maxiter": 5000, "maxfev": 5000}
    with np.errstate(invalid="ignore"):
        return optimize.minimize(function, np.asarray(start, float), method="Nelder-Mead", options=options)


def difference(function, x, direction, step=1e-5):
    """The derivative along a direction, by central differences."""
    return (np.asarray(function(x + step * direction)) - np.asarray(function(x - step * direction))) / (2 * step)


def hessian(function, x, step=1e-4):
    axes = np.eye(len(x))
    return np.array(
        [[difference(lambda y, b=b: difference(function, y, b, step), x, a, step) for b in axes] for a in axes]
    )


def ends(interval):
    """The estimate and both limits, on a first axis."""
    return np.array([interval.estimate, interval.lower, interval.upper])
