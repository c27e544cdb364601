"""The gamma law of order 1/c**2, in a form that is smooth through c = 0, where it is normal.

With G of mean 1, the variate is y = log(G)/c. Its density is log-concave on the whole line, so a tail is a short
quadrature, which has every derivative in c. JAX's own `gammainc` has only the first, and loses that near c = 0.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxev.numerics import normal
from jaxev.numerics.quadrature import graded
from jaxev.numerics.special import expm1_over, fast_exp, fast_log, log1p_over, polynomial, second_exprel

_NODES = 32
_FALL = 38.0  # of the log density, beyond which a tail adds nothing


def stirling(c: Array) -> Array:
    """What Stirling's formula leaves of log Gamma(1/c**2)."""
    near = c * c < 0.05
    square = jnp.where(near, c * c, 0)
    a = 1 / jnp.where(near, 1, c * c)
    series = square * polynomial([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188], square * square)
    return jnp.where(near, series, gammaln(a) - (a - 0.5) * jnp.log(a) + a - normal.LOG_ROOT_TWO_PI)


def _fall(y: Array, c: Array) -> Array:
    """Of the log density, from its mode at 0."""
    return y * y * second_exprel(c * y)


def log_density(y: Array, c: Array) -> Array:
    return -_fall(y, c) - (stirling(c) + normal.LOG_ROOT_TWO_PI)


def _reach(y: Array, c: Array) -> Array:
    """For y >= 0, a distance over which the log density falls by a little more than `_FALL`."""
    slope, curvature, bend = expm1_over(c, y), jnp.exp(c * y), jnp.abs(c)
    # On the long side, the fall over d is at least slope*d + curvature*d**2/(2 + bend*d).
    square = jnp.where(c < 0, slope * bend + curvature, curvature)
    linear = 2 * slope - jnp.where(c < 0, _FALL * bend, 0)
    root = jnp.sqrt(linear**2 + 8 * _FALL * square)
    d = jnp.where(linear > 0, 4 * _FALL / (root + linear), (root - linear) / (2 * square))
    return jnp.where(c > 0, jnp.minimum(d, log1p_over(bend, d + _FALL * bend / curvature)), d)


def _outer_tail(y: Array, c: Array) -> tuple[Array, Array]:
    """The side, 1 or -1, on which y lies, and the probability beyond it on that side."""
    side = jnp.where(y < 0, -1, 1).astype(y.dtype)
    y, c = side * y, side * c
    length = _reach(*lax.stop_gradient((y, c)))
    # On the long side the density bends within 1/|c| and then falls evenly, so the nodes crowd towards y.
    nodes, weights = graded(_NODES, length, jnp.maximum(-c, 0) * length / 12)
    heights = fast_exp(-_fall(y[..., None] + nodes, c[..., None]))
    return side, jnp.sum(weights * heights, axis=-1) * jnp.exp(-stirling(c) - normal.LOG_ROOT_TWO_PI)


def tails(y: Array, c: Array) -> tuple[Array, Array]:
    """The probabilities below and above finite y. The arguments have one shape."""
    side, outer = _outer_tail(y, c)
    return jnp.where(side < 0, outer, 1 - outer), jnp.where(side < 0, 1 - outer, outer)


def score(y: Array, c: Array) -> Array:
    """The standard normal value that has the same probability; infinite where that is under 1e-300."""
    tiny = jnp.finfo(y.dtype).tiny * 1e8
    far = ~(_fall(*lax.stop_gradient((y, c))) < -math.log(tiny) - 10) & ~jnp.isnan(y + c)
    side, outer = _outer_tail(jnp.where(far, 0, y), c)
    return jnp.where(far, jnp.where(y < 0, -jnp.inf, jnp.inf), -side * normal.quantile(outer))


def score_slope(y: Array, u: Array, c: Array) -> Array:
    """Of `score` in y, where it is u."""
    return jnp.exp(log_density(y, c) - normal.log_density(u))


def _first_guess(u: Array, c: Array) -> Array:
    """For c >= 0: Wilson and Hilferty's cube, or far down the power law, which is a lower bound."""
    base = u / 3 - c / 9
    cube = jnp.where(c * base > -0.99, 3 * log1p_over(c, jnp.where(c * base > -0.99, base, 0)), -jnp.inf)
    safe = jnp.maximum(c, 1e-9)
    log_p = fast_log(jnp.maximum(normal.cdf(u), jnp.finfo(u.dtype).tiny))
    return jnp.maximum(cube, safe * (log_p + normal.LOG_ROOT_TWO_PI - jnp.log(safe) + stirling(c)) - 1 / safe)


@jax.custom_jvp
def from_score(u: Array, c: Array) -> Array:
    """The inverse of `score`, for finite u. It is convex or concave, so Newton's steps need no safeguard."""
    side, most = jnp.where(c < 0, -1, 1).astype(u.dtype), 0.95 * math.sqrt(-2 * np.log(jnp.finfo(u.dtype).tiny)) - 2.5
    u, c, tolerance = jnp.clip(side * u, -most, most), jnp.abs(c), jnp.finfo(u.dtype).eps ** 0.5 / 2

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        y, _, count = state
        found = score(y, c)
        moved = y - (found - u) / score_slope(y, found, c)
        return jnp.where(jnp.isinf(found), 0.9 * y, moved), jnp.any(jnp.abs(found - u) > tolerance), count + 1

    first: tuple[Array, ...] = (_first_guess(u, c), jnp.bool_(True), jnp.int32(0))
    return side * lax.while_loop(lambda state: state[1] & (state[2] < 40), step, first)[0]


@from_score.defjvp
def _from_score_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (u, c), y = primals, from_score(*primals)
    drift = jax.jvp(lambda c: score(y, c), (c,), (jnp.ones_like(c),))[1]
    return y, (tangents[0] - drift * tangents[1]) / score_slope(y, u, c)
