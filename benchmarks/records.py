"""Fits of simulated records of every kind, with their true levels. scipy draws them, and knows the truth.

Each takes a generator, the number of samples, their length, the shape and a method.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.random import Generator
from scipy import special, stats

import jaxev

PERIODS = np.array([10.0, 100.0, 1000.0])
LOC, SCALE, RATE = 10.0, 2.0, 2.0
Simulated = tuple[Any, np.ndarray]


def _gev(shape: Any) -> Any:
    return stats.genextreme(-shape, LOC, SCALE)


def _levels(shape: Any) -> np.ndarray:
    return _gev(shape).isf(1 / PERIODS)


def maxima(rng: Generator, samples: int, n: int, shape: Any, method: str, family: str = "gev") -> Simulated:
    x = _gev(shape).rvs((samples, n), rng)
    return jaxev.fit(x, family, method, key=jax.random.key(n)), _levels(shape)


def gumbel(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    return maxima(rng, samples, n, shape, method, "gumbel")


def _law(family: str, shape: float) -> tuple[Callable[[Any], Any], Any]:
    """A rising function of a variate, and scipy's distribution of that."""
    if family == "pe3":
        return lambda z: LOC + SCALE * z, stats.pearson3(shape)
    if family == "lp3":
        return lambda z: 10 ** (3 + 0.25 * z), stats.pearson3(shape)
    variate = stats.logistic() if family == "glo" else stats.norm()
    return lambda y: LOC + SCALE * y * special.exprel(shape * y), variate


def of_family(family: str, rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    value, variate = _law(family, shape)
    return jaxev.fit(value(variate.rvs((samples, n), rng)), family, method), value(variate.isf(1 / PERIODS))


def censored_logs(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    value, variate = _law("lp3", shape)
    x, limit = value(variate.rvs((samples, n), rng)), value(variate.ppf(0.2))
    data = jaxev.Censored(np.where(x < limit, 0, x), np.maximum(x, limit))
    return jaxev.fit(data, "lp3", method), value(variate.isf(1 / PERIODS))


def with_zeros(family: str, minima: bool, rng: Generator, samples: int, n: int, share: float, method: str) -> Simulated:
    """A share of dry years, and for the others log-Pearson III with the skew -0.5, or else the lognormal."""
    value, variate = _law("lp3", -0.5 if family == "lp3" else 0.0)
    x = value(variate.rvs((samples, n), rng)) * (rng.random((samples, n)) > share)
    below = ((1 / PERIODS if minima else 1 - 1 / PERIODS) - share) / (1 - share)
    truth = np.where(below > 0, value(variate.ppf(below)), 0)
    return jaxev.fit(x, family, method, minima=minima, zeros=True), truth


def from_the_prior(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    return maxima(rng, samples, n, rng.beta(9, 6, (samples, 1)) - 0.5, method)


def minima(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    return jaxev.fit(-_gev(shape).rvs((samples, n), rng), method=method, minima=True), -_levels(shape)


def trend_in_location(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    """Levels are for the last year, as below."""
    time = np.linspace(-1, 0, n)
    fit = jaxev.fit(_gev(shape).rvs((samples, n), rng) + SCALE * time, method=method, covariates={"loc": time})
    return fit.at({"loc": 0.0}), _levels(shape)


def trend_in_scale(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    time = np.linspace(-1, 0, n)
    x = LOC + (_gev(shape).rvs((samples, n), rng) - LOC) * np.exp(time / 2)
    return jaxev.fit(x, method=method, covariates={"scale": time}).at({"scale": 0.0}), _levels(shape)


def _points(rng: Generator, size: tuple[int, ...], years: float, shape: float) -> np.ndarray:
    """The largest values of a Poisson process whose annual maximum is the GEV, along the last axis."""
    return _gev(shape).ppf(np.exp(-np.cumsum(rng.exponential(size=size), axis=-1) / years))


def _peaks(rng: Generator, samples: int, n: int, shape: float) -> jaxev.Peaks:
    """Their number is Poisson, with the mean n."""
    return jaxev.Peaks(_points(rng, (samples, 2 * n + 20), n / RATE, shape), _gev(shape).ppf(np.exp(-RATE)), n / RATE)


def peaks(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    return jaxev.fit(_peaks(rng, samples, n, shape), "gpd", method), _gev(shape).ppf(np.exp(-1 / PERIODS))


def point_process(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    return jaxev.fit(_peaks(rng, samples, n, shape), "gev", method), _levels(shape)


def largest(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    return jaxev.fit(jaxev.Largest(_points(rng, (samples, n, 3), 1, shape)), method=method), _levels(shape)


def historical(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    """Before the gauge, only floods above the 50-year level were noticed."""
    limit, past = _gev(shape).isf(1 / 50), -np.sort(-_gev(shape).rvs((samples, 100), rng))[:, :13]
    exact, quiet = (
        np.hstack([_gev(shape).rvs((samples, n), rng), np.where(past > limit, past, np.nan)]),
        np.ones(samples),
    )
    lower, upper = (np.column_stack([exact, end * quiet]) for end in (-np.inf, limit))
    count = np.column_stack([np.ones_like(exact), 100 - np.sum(past > limit, axis=1)])
    return jaxev.fit(jaxev.Censored(lower, upper, count), method=method), _levels(shape)


def censored(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    x, limit = _gev(shape).rvs((samples, n), rng), _gev(shape).ppf(0.2)
    data = jaxev.Censored(np.where(x < limit, -np.inf, x), np.maximum(x, limit))
    return jaxev.fit(data, method=method), _levels(shape)


def binned(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    width = 0.8 * SCALE
    low = np.floor(_gev(shape).rvs((samples, n), rng) / width) * width
    return jaxev.fit(jaxev.Censored(low, low + width), method=method), _levels(shape)


def pareto(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    law = stats.genpareto(shape, LOC, SCALE)
    return jaxev.fit(law.rvs((samples, n), rng), "gpd", method), law.isf(1 / PERIODS)


def _growing(params: Any, time: Any) -> jaxev.GEV:
    growth = jnp.exp(params["rate"] * time)
    return jaxev.GEV(params["loc"] * growth, params["scale"] * growth, params["shape"])


def _log_likelihood(params: Any, x: Any, time: Any) -> Any:
    return jnp.where(params["shape"] > -1, _growing(params, time).log_prob(x), -jnp.inf)


def own_model(rng: Generator, samples: int, n: int, shape: float, method: str) -> Simulated:
    """The location and the scale grow together. By "maximize", the engine is not told that it is a GEV."""
    time, start = np.linspace(-1, 0, n), {"loc": LOC, "scale": 2 * SCALE, "shape": 0.0, "rate": 0.0}
    x, bounds = _gev(shape).rvs((samples, n), rng) * np.exp(0.2 * time), {"scale": (0, np.inf)}
    call, function = (jaxev.maximize, _log_likelihood) if method == "maximize" else (jaxev.fit_model, _growing)
    return call(function, start, x, time, bounds=bounds), _levels(shape)


def own_levels(found: Any) -> Any:
    return _growing(found.params, 0.0).quantile(1 - 1 / PERIODS)
