"""The continuous ranked probability score, against quadrature of its definition."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxev

SHAPES = np.array([-3, -1, -0.4, -1e-9, 0, 1e-5, 0.15, 0.5, 0.95])
VALUES = np.array([-40, -3, -1.2, -1.09, -0.3, 0, 0.7, 2.4, 9, 300])


def by_quadrature(family, z, shape):
    """Twice the integral of the quantile score, over the reduced variate y."""
    z, shape = mpmath.mpf(z), mpmath.mpf(shape)
    lowest = 0 if family is jaxev.GPD else -7

    def score(y):
        t = mpmath.exp(-y)
        above, density = (t, t) if family is jaxev.GPD else (-mpmath.expm1(-t), t * mpmath.exp(-t))
        q = mpmath.expm1(shape * y) / shape if shape else y
        return 2 * (above if q > z else above - 1) * (q - z) * density

    kink = [mpmath.log1p(shape * z) / shape if shape else z] if 1 + shape * z > 0 else []
    return mpmath.quad(score, sorted(y for y in (-7, -3, -1, 0, 2, 6, 20, 90, *kink) if lowest <= y <= 90))


@pytest.mark.parametrize("family", [jaxev.GEV, jaxev.GPD])
def test_it_is_the_integral(family):
    expected = np.array([[by_quadrature(family, z, shape) for z in VALUES] for shape in SHAPES], float)
    np.testing.assert_allclose(family(5, 2, SHAPES[:, None]).crps(5 + 2 * VALUES), 2 * expected, rtol=1e-11)
    np.testing.assert_allclose(family(0, 1, SHAPES[:, None], minima=True).crps(-VALUES), expected, rtol=1e-11)
    with jax.enable_x64(False):
        single = family(0, 1, SHAPES[:, None]).crps(VALUES)
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, expected, rtol=1e-4)


def test_gumbel():
    np.testing.assert_allclose(jaxev.Gumbel(1, 3).crps(VALUES), jaxev.GEV(1, 3, 0).crps(VALUES), rtol=1e-14)


@pytest.mark.parametrize("family", [jaxev.GEV, jaxev.GPD])
def test_gradients_inside_and_outside_the_support(family):
    point = np.stack(np.broadcast_arrays(0.01, 1.1, SHAPES[1:, None], VALUES))

    def score(point):
        return family(*point[:3]).crps(point[3])

    gradient = jax.grad(lambda point: score(point).sum())
    found, steps = gradient(point), 1e-6 * np.eye(4)[:, :, None, None]
    np.testing.assert_allclose(found, [(score(point + h) - score(point - h)) / 2e-6 for h in steps], 1e-6, 1e-7)
    np.testing.assert_allclose(found[0], 1 - 2 * family(*point[:3]).cdf(point[3]), atol=1e-12)
    outside = np.isinf(family(*point[:3]).log_prob(point[3]))
    assert outside.sum() > 10
    np.testing.assert_allclose(np.abs(found[0])[outside], 1)
    with jax.enable_x64(False):
        np.testing.assert_allclose(gradient(point.astype(np.float32)), found, rtol=2e-3, atol=2e-3)


def test_what_has_no_score_leaves_the_rest_alone():
    shapes, x = np.array([0.2, 1.0, 3.0, 0.2, 0.2]), np.array([1, 1, 1, np.nan, -np.inf])
    np.testing.assert_equal(np.asarray(jaxev.GEV(0, 1, shapes).crps(x)[1:]), [np.nan, np.nan, np.nan, np.inf])
    slope = jax.grad(lambda loc: jnp.nansum(jaxev.GEV(loc, 1, shapes).crps(x)[:4]))(0.0)
    np.testing.assert_allclose(slope, 1 - 2 * jaxev.GEV(0, 1, 0.2).cdf(1.0))
