"""Expected shortfall against quadrature of the quantile function, and mirror images for scipy."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxev

P = np.array([0.01, 0.5, 0.99, 0.9999])
LAWS = {
    jaxev.GEV: (-0.6, 0.0, 0.4),
    jaxev.GPD: (-0.6, 0.0, 0.4),
    jaxev.GLO: (-0.4, 0.0, 0.4),
    jaxev.GNO: (-1.0, 0.0, 1.5),
    jaxev.PearsonIII: (-1.5, 0.0, 2.5),
    jaxev.LogPearsonIII: (-1.0, 0.0, 1.0),
}


@pytest.mark.parametrize("minima", [False, True])
@pytest.mark.parametrize("family", LAWS)
def test_it_is_the_mean_of_the_quantiles_beyond(family, minima):
    law, p = family(1.0, 0.3, np.array(LAWS[family])[:, None], minima=minima), 1 - P if minima else P
    base = jaxev.PearsonIII if family is jaxev.LogPearsonIII else family
    for shape, found in zip(LAWS[family], law.expected_shortfall(p), strict=True):
        own = base(1.0, 0.3, shape, minima=minima).to_scipy()

        def level(u, chance, own=own):
            x = (own.ppf if minima else own.isf)(np.maximum(chance * u**4, 1e-15))
            return 4 * u**3 * (x if base is family else 10**x)

        assert_allclose(found, integrate.tanhsinh(level, 0, 1, args=(1 - P,), maxlevel=6).integral, rtol=2e-6)


def test_the_heaviest_tails_and_the_ends():
    shape, p = np.array([0.9, 0.999]), 0.99
    expected = (special.gammainc(1 - shape, -np.log(p)) * special.gamma(1 - shape) / (1 - p) - 1) / shape
    assert_allclose(jaxev.GEV(0, 1, shape).expected_shortfall(p), expected, rtol=1e-10)
    assert_allclose(
        jaxev.GEV(0, 1, [1.0, -0.5, 0.2]).expected_shortfall([0.5, 1, 0]), [np.inf, 2, stats.genextreme(-0.2).mean()]
    )
    assert jaxev.GEV(0, 1, 1.5, minima=True).expected_shortfall(0.1) == -np.inf
    assert np.isnan(jaxev.GEV(0, 1, [np.nan, 0.1]).expected_shortfall([0.5, np.nan])).all()
    slope = jax.grad(lambda shape: jaxev.GPD(0, 1, shape).expected_shortfall(0.9))(0.0)
    assert slope == pytest.approx(np.log(10) ** 2 / 2 + np.log(10) + 1)


@pytest.mark.parametrize("minima", [False, True])
def test_a_fit_counts_its_zeros(minima):
    x = np.where(np.arange(60) % 5, np.abs(stats.gumbel_r(3, 2).rvs(60, random_state=0)), 0)
    fit, p = jaxev.fit(x, method="lmom", minima=minima, zeros=True), np.array([0.1, 0.5, 0.8])
    middles = (np.arange(20_000) + 0.5) / 20_000
    levels = fit.quantile(p[:, None] * middles if minima else 1 - (1 - p[:, None]) * middles)
    assert_allclose(fit.expected_shortfall(p), levels.mean(axis=1), rtol=3e-4)


@pytest.mark.parametrize(
    "law",
    [
        jaxev.GEV(5, 2, [-0.3, 0.0, 0.2], minima=True),
        jaxev.Gumbel(5, 2, minima=True),
        jaxev.GPD(5, 2, 0.1, minima=True),
        jaxev.GLO(5, 2, 0.2, minima=True),
        jaxev.GNO(5, 2, -0.4),
    ],
)
def test_a_mirror_image_has_scipys_interface(law):
    frozen, x = pickle.loads(pickle.dumps(law.to_scipy())), law.quantile(0.2)
    ours = [0.2 + 0 * x, law.log_prob(x), x, law.mean(), law.variance(), law.skewness(), law.quantile(1.0)]
    theirs = [frozen.cdf(x), frozen.logpdf(x), frozen.isf(0.8), *frozen.stats("mvs"), frozen.support()[1]]
    assert_allclose(theirs, ours, rtol=1e-7)
    assert 0.17 < np.mean(frozen.rvs((2000, np.size(x)), random_state=0) < np.asarray(x)) < 0.23
