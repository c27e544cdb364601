"""How much each observation drives a return level."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxev.estimators.estimate import Target
from jaxev.estimators.result import Fit
from jaxev.inference.question import Question, Sample, for_each_target, map_fit, shared
from jaxev.inference.resampling import leave_out, refit
from jaxev.numerics.batching import on_host
from jaxev.numerics.seeds import Seeds
from jaxev.numerics.tree import namespace


class Influence(NamedTuple):
    derivative: Array
    leave_one_out: Array


def _influence(sample: Sample, targets: Target, seeds: Seeds | None) -> Influence:
    data, key = sample.model.data, seeds.key() if seeds else None
    moving = [name for name in data._LEVELS if name in data._ROWS]

    def levels(fitted: Any) -> Array:
        return for_each_target(lambda target: target.value(fitted), targets)

    def after(shift: Array) -> Array:
        shifted = data._replace(**{name: getattr(data, name) + shift for name in moving})
        return levels(refit(sample, sample.model._replace(data=shifted), key))

    values, rows = getattr(data, moving[0]), jnp.arange(data._length())
    derivative = jax.jacrev(after)(jnp.zeros_like(values))
    without = jax.lax.map(lambda i: levels(leave_out(sample, rows == i, key)), rows)
    change = without.T - levels(sample.fitted)[:, None]
    used = (sample.model.complete()._weights() > 0) & (sample.fitted.status == 0)
    each_used = used.reshape(-1, *[1] * (values.ndim - 1)) & ~jnp.isnan(values)
    return Influence(jnp.where(each_used[None], derivative, jnp.nan), jnp.where(used[None, :], change, jnp.nan))


def influence(fit: Fit, return_period: Any = 100, *, key: Any = None) -> Influence:
    """Each observation's pull on a return level, shaped as the batch, the return periods and then the data.

    `.derivative` is the exact derivative of the level in the observation. `.leave_one_out` is the level refitted
    without it, less the level with it. Both are NaN for a value that was not fitted, and the second also where the
    refit fails. A random method needs the `key` that it was fitted with. `Largest` data lose a block at a time.

    >>> pull = jaxev.influence(jaxev.fit(jaxev.example("saskatchewan")), return_period=100)
    >>> int(pull.leave_one_out.argmin()), round(float(pull.leave_one_out.min()))
    (47, -51)
    """
    question = Question(fit, None, return_period)
    seeds = Seeds.of(key, fit.status.shape, "this fit's method") if fit._method._RANDOM else None
    model, rank = on_host(fit._model), fit.status.ndim
    fits = fit._method._cost()
    result = map_fit(_influence, fit, shared(fit, question.target), seeds, fits=fits, what="the influence")
    return question.restore(jax.tree.map(lambda a: _as_given(a, model, rank + 1), result))


def _as_given(a: Any, model: Any, axis: int) -> Array:
    """Undo the padding and the compaction of the rows."""
    n, index = model.data._length(), model.peak_positions()
    if index is None:
        return jax.lax.slice_in_dim(a, 0, n, axis=axis)
    xp, index = namespace(a), np.broadcast_to(index[..., None, :], (*a.shape[:-1], index.shape[-1]))
    empty = xp.full((*a.shape[:-1], n), np.nan, a.dtype)
    return jnp.put_along_axis(empty, index, a[..., : index.shape[-1]], axis=-1, inplace=False)
