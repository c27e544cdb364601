"""Subclasses that were written for the first release keep running as they are."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxev
from jaxev.estimators.method import DirectMethod
from jaxev.estimators.penalties import Penalty
from jaxev.numerics.newton import Bounds

X = jaxev.example("saskatchewan").values


class NormalPenalty(Penalty):
    sd: float

    def __post_init__(self):
        self._positive("sd")

    def __call__(self, params):
        return (params.shape / self.sd) ** 2 / 2


class Capped(NormalPenalty):
    def _bounds(self):
        return Bounds(upper=0.2)


class Quartiles(DirectMethod):
    _FAMILIES = ("gumbel",)

    def _estimate(self, x, likelihood):
        p = np.array([0.25, 0.75])
        (low, high), y = jnp.nanquantile(x, p), -np.log(-np.log(p))
        scale = (high - low) / (y[1] - y[0])
        return jaxev.Params(low - scale * y[0], scale, 0 * scale), jnp.int32(0)


def test_a_penalty():
    loose, tight = jaxev.fit(X, method=jaxev.MLE(NormalPenalty([1.0, 0.01]))).params.shape
    assert tight < 0.01 < 0.4 < loose
    assert jaxev.fit(X, method=jaxev.MLE(Capped(1.0))).params.shape == pytest.approx(0.2)


def test_a_method():
    np.testing.assert_allclose(jaxev.fit(X, "gumbel", Quartiles()).quantile(0.75), np.quantile(X, 0.75))
    with pytest.raises(ValueError, match="use the family gumbel"):
        jaxev.fit(X, method=Quartiles())
