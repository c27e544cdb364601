"""How much each observation drives a return level, or any other quantity."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxev.estimators.contract import Quantity, Result, Sample
from jaxev.inference.question import Question, map_fit, shared, values_of
from jaxev.numerics.seeds import Seeds
from jaxev.numerics.tree import namespace


class Influence(NamedTuple):
    derivative: Array
    leave_one_out: Array


def _influence(sample: Sample, targets: Quantity, seeds: Seeds | None) -> Influence:
    key, values = seeds.key() if seeds else None, sample.values()
    used = (sample.counts() > 0) & (sample.fitted.status == 0)

    def after(model: Any) -> Array:
        return values_of(sample.refit(model, key), targets)

    def where_fitted(derivative: Array, x: Array) -> Array:
        return jnp.where((used.reshape(-1, *[1] * (x.ndim - 1)) & ~jnp.isnan(x))[None], derivative, jnp.nan)

    derivative = jax.jacrev(lambda shift: after(sample.shifted(shift)))(jax.tree.map(jnp.zeros_like, values))
    rows = jnp.arange(len(used))
    change = jax.lax.map(lambda i: after(sample.without(rows == i)), rows).T - values_of(sample, targets)[:, None]
    return Influence(jax.tree.map(where_fitted, derivative, values), jnp.where(used[None, :], change, jnp.nan))


def influence(fit: Result, return_period: Any = 100, *, key: Any = None, parameter: Any = None) -> Influence:
    """Each observation's pull on a return level, shaped as the batch, the return periods and then the data.

    In place of the level, `parameter` takes a name or a function, as for `interval`; so does the second argument.
    `.derivative` is the exact derivative of the level in the observation. `.leave_one_out` is the level refitted
    without it, less the level with it. Both are NaN for a value that was not fitted, and the second also where the
    refit fails. A random method needs the `key` that it was fitted with. `Largest` data lose a block at a time.

    >>> pull = jaxev.influence(jaxev.fit(jaxev.example("saskatchewan")), return_period=100)
    >>> int(pull.leave_one_out.argmin()), round(float(pull.leave_one_out.min()))
    (47, -51)
    """
    named = return_period[0] if isinstance(return_period, tuple) and return_period else return_period
    if parameter is None and (isinstance(named, str) or callable(named)):
        parameter = return_period
    question = Question(fit, parameter, return_period if parameter is None else None)
    seeds = Seeds.of(key, fit.status.shape, "this fit's method") if fit._is_random() else None
    sample = question.result._sample()
    result = map_fit(_influence, sample, shared(fit, question.target), seeds, fits=sample.cost(), what="the influence")
    n, index = fit._rows()
    return question.restore(jax.tree.map(lambda a: _as_given(a, n, index, fit.status.ndim + 1), result))


def _as_given(a: Any, n: int, index: Any, axis: int) -> Array:
    """Undo the padding and the compaction of the rows."""
    if index is None:
        return jax.lax.slice_in_dim(a, 0, n, axis=axis)
    xp, index = namespace(a), np.broadcast_to(index[..., None, :], (*a.shape[:-1], index.shape[-1]))
    empty = xp.full((*a.shape[:-1], n), np.nan, a.dtype)
    return jnp.put_along_axis(empty, index, a[..., : index.shape[-1]], axis=-1, inplace=False)
