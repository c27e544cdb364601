"""Moments of z = expm1(shape*y)/shape, where E[exp(shape*y)] is the product of Gamma(1 - m*shape) over `signs` m."""

from jax import Array

from jaxev.numerics.special import expm1_over, log_gamma_difference

Signs = tuple[int, ...]


def _excess(signs: Signs, powers: dict[int, int], order: int, shape: Array) -> Array:
    """With g_k = E[exp(k*shape*y)], the product of g_k**power, less 1, over shape**order."""
    weights = {sign * k: power for k, power in powers.items() for sign in signs}
    return expm1_over(shape**order, log_gamma_difference(weights, order, shape))


def mean(signs: Signs, shape: Array) -> Array:
    return _excess(signs, {1: 1}, 1, shape)


def variance(signs: Signs, shape: Array) -> Array:
    return (1 + shape * mean(signs, shape)) ** 2 * _excess(signs, {2: 1, 1: -2}, 2, shape)


def skewness(signs: Signs, shape: Array) -> Array:
    # a = g_2/g_1^2 - 1 and b = g_3*g_1^3/g_2^3 - 1 vanish as shape^2 and shape^3, and
    # g_3/g_1^3 - 3*g_2/g_1^2 + 2 = (1 + a)^3*b + a^2*(3 + a) has no cancellation left.
    spread = _excess(signs, {2: 1, 1: -2}, 2, shape)
    a, b_over_cube = shape**2 * spread, _excess(signs, {3: 1, 2: -3, 1: 3}, 3, shape)
    return ((1 + a) ** 3 * b_over_cube + shape * spread**2 * (3 + a)) / spread**1.5
