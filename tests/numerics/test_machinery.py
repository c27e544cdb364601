import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from jaxev.numerics import batching, compilation
from jaxev.numerics.linalg import inverse
from jaxev.numerics.special import expm1_over, log1p_over


@pytest.mark.parametrize(
    ("function", "exact"),
    [(log1p_over, lambda c: mp.log1p(2 * c) / c if c else 2), (expm1_over, lambda c: mp.expm1(2 * c) / c if c else 2)],
)
def test_four_derivatives_across_the_switch_to_series(function, exact):
    points = np.array([-0.45, -0.11, -0.0099, 0, 1e-13, 0.0101, 0.063, 0.099, 0.101, 0.51, 7])
    ours = jax.tree_util.Partial(lambda c: function(c, jnp.full_like(c, 2)))
    for order in range(5):
        with mp.workdps(60):
            expected = [float(mp.diff(exact, mp.mpf(c), order)) for c in points]
        np.testing.assert_allclose(jax.jit(jax.vmap(ours))(points), expected, rtol=1e-9)
        ours = jax.grad(ours)


@pytest.mark.parametrize("size", [3, 9])
def test_inverse_of_the_free_block(size):
    root = np.random.default_rng(0).normal(size=(size, 2 * size))
    matrix, free = root @ root.T, np.arange(size) != 1
    found, definite = jax.jit(inverse)(matrix, free)
    np.testing.assert_allclose(found[free][:, free], np.linalg.inv(matrix[free][:, free]))
    assert definite
    assert not jax.jit(inverse)(-matrix, free)[1]


@pytest.mark.parametrize("batch", [(), (0,), (1, 1), (7, 3), (100, 3), (1700, 3)])
def test_every_route_through_a_batch_gives_the_same(batch):
    a = np.random.default_rng(0).normal(size=batch)
    b = np.arange(batch[-1] if batch else 1.0, dtype=float).reshape(batch[-1:])

    def apply(a, b):
        return batching.map_samples(jnp.subtract, *batching.align((a, b)), cost=64)

    for found in (apply(a, b), jax.jit(apply)(a, b), batching.broadcast_map(jnp.subtract, *batching.align((a, b)))):
        np.testing.assert_array_equal(found, a - b)


def test_stored_programs_are_reused_and_damage_is_survived(tmp_path, monkeypatch):
    monkeypatch.setattr(compilation, "_folder", tmp_path)

    def run():
        compilation._compile.cache_clear()
        return compilation.compiled(jnp.stack, (), [np.ones(2)], quick=True)([np.ones(2)]).tolist()

    monkeypatch.setattr(compilation, "_compile", compilation.lru_cache(compilation._compile.__wrapped__))
    assert run() == [[1, 1]]
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert run() == [[1, 1]]
    monkeypatch.setattr(jax, "jit", None)
    assert run() == [[1, 1]]


def test_a_program_is_never_stored_from_jaxs_own_cache(tmp_path):
    script = """
import pathlib, sys, jax.numpy as jnp, numpy as np
from jaxev.numerics import compilation
compilation.cache_programs_in(pathlib.Path(sys.argv[1]))
print(compilation.compiled(jnp.stack, (), [np.ones(2)] * 2, quick=False)([np.ones(2)] * 2).sum())
"""
    settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    for name in "abb":
        (tmp_path / name).mkdir(exist_ok=True)
        assert (
            subprocess.check_output([sys.executable, "-c", script, tmp_path / name], env=os.environ | settings)
            == b"4.0\n"
        )
