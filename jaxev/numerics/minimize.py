"""Newton's method under `vmap`, where a plain loop would run every problem for as long as the slowest.

A batch is solved in blocks that fit the cache. The first steps are taken in float32, and the problems that are
still running are packed together again for each longer round.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxev.numerics import newton
from jaxev.numerics.newton import Objective, State
from jaxev.numerics.tree import cast

_ROUNDS = (2, 3, 7, 18, 50, 70)  # evaluations in each; a problem gets their sum
_ROUGH_EVALUATIONS = 4
_ROUGH_FROM = 256  # smaller batches do not repay compiling the float32 loop
_BLOCK_ELEMENTS = 4096


class Minimum(NamedTuple):
    """Where the search ended. The point is a strict local minimum only if `converged`."""

    point: Array
    value: Array
    hessian: Array
    held: Array
    converged: Array


def conclude(state: State) -> Minimum:
    # The planned step is below the tolerance, and taking it doubles the correct digits.
    point = jnp.where(state.converged, state.point + state.step, state.point)
    return Minimum(point, state.value, state.hessian, state.held, state.converged)


def unsolved(point: Array) -> Minimum:
    return conclude(newton.begin(point, jnp.bool_(False)))


def minimize(objective: Objective, start: Array, wanted: Array, warm: bool = False) -> Minimum:
    """Minimise from `start` (p,). Nothing is evaluated unless `wanted`. The result has no derivative.

    `warm` says that the start is so close that float32 steps would be wasted.
    """
    arguments = lax.stop_gradient((objective, start, jnp.asarray(wanted)))
    return _solver(warm)(*arguments)


def _solver(warm: bool) -> Callable[..., Minimum]:
    @jax.custom_batching.custom_vmap
    def one(objective: Objective, start: Array, wanted: Array) -> Minimum:
        return conclude(_iterate(objective, newton.begin(start, wanted), jnp.int32(sum(_ROUNDS))))

    @one.def_vmap
    def many(size: int, batched: list[Any], *arguments: Any) -> tuple[Minimum, Minimum]:
        return _batch_solver(warm, batched)(*arguments), Minimum(*[True] * 5)  # type: ignore[arg-type]

    return one


def _batch_solver(warm: bool, batched: list[Any]) -> Callable[..., Minimum]:
    """A solver for arguments whose `batched` leaves have a leading axis. A further `vmap` lengthens that axis."""

    @jax.custom_batching.custom_vmap
    def solve(*arguments: Any) -> Minimum:
        return _solve_batch(warm, batched, list(arguments))

    @solve.def_vmap
    def merge(outer_size: int, outer: list[Any], *arguments: Any) -> tuple[Minimum, Minimum]:
        flags = zip(jax.tree.leaves(arguments), jax.tree.leaves(batched), jax.tree.leaves(outer), strict=True)
        inner_size = next(leaf.shape[int(is_outer)] for leaf, is_inner, is_outer in flags if is_inner)

        def flatten(leaf: Array, is_inner: bool, is_outer: bool) -> Array:
            if not (is_inner or is_outer):
                return leaf
            leaf = leaf if is_outer else leaf[None]
            leaf = leaf if is_inner else leaf[:, None]
            return jnp.broadcast_to(leaf, (outer_size, inner_size, *leaf.shape[2:])).reshape(
                outer_size * inner_size, *leaf.shape[2:]
            )

        either = jax.tree.map(lambda a, b: a or b, batched, outer)
        result = _batch_solver(warm, either)(*jax.tree.map(flatten, list(arguments), batched, outer))
        result = jax.tree.map(lambda leaf: leaf.reshape(outer_size, inner_size, *leaf.shape[1:]), result)
        return result, Minimum(*[True] * 5)  # type: ignore[arg-type]

    return solve


_iterate = jax.jit(newton.iterate)  # traced once for the lone problem and for the batch


def _solve_batch(warm: bool, batched: list[Any], arguments: list[Any]) -> Minimum:
    size = next(len(a) for a, flag in zip(jax.tree.leaves(arguments), jax.tree.leaves(batched), strict=True) if flag)
    objective, start, wanted = arguments
    axes = jax.tree.map(lambda flag: 0 if flag else None, batched)
    state = jax.vmap(newton.begin, in_axes=tuple(axes[1:]), axis_size=size)(start, wanted)
    if size == 0:
        return jax.vmap(conclude)(state)

    def take(index: Array) -> Objective:
        return jax.tree.map(lambda a, flag: a.at[index].get(mode="clip") if flag else a, objective, batched[0])

    def rough(objective: Objective, state: State) -> State:
        objective = cast(objective, jnp.float32)
        end = _iterate(objective, cast(state, jnp.float32), jnp.int32(_ROUGH_EVALUATIONS))
        point = jnp.where(objective.free(), newton.next_point(objective, end), state.point)
        return state._replace(point=jnp.where(jnp.isfinite(end.value), point, state.point))

    def sweep(work: Callable[[Objective, State], State], state: State) -> State:
        return _on_running(lambda index, part: jax.vmap(work, (axes[0], 0))(take(index), part), state, block)

    widest = max(
        a.size // (size if flag else 1) for a, flag in zip(*map(jax.tree.leaves, (objective, batched[0])), strict=True)
    )
    block = size if jax.default_backend() != "cpu" else min(size, 128, max(1, 8 * (_BLOCK_ELEMENTS // widest // 8)))
    given = state
    if state.point.dtype == jnp.float64 and size >= _ROUGH_FROM and not warm:
        state = sweep(rough, state)

    def one_round(state: State, count: Array) -> tuple[State, None]:
        state = sweep(lambda objective, state: _iterate(objective, state, count), state)
        # Rounding in float32 can end on a point that is not allowed. Such a problem begins again from its start.
        lost = (count == _ROUNDS[0]) & given.running & ~jnp.isfinite(state.value)
        point = jnp.where(lost[:, None], given.point, state.point)
        return state._replace(point=point, running=state.running | lost), None

    state = lax.scan(one_round, state, jnp.array(_ROUNDS, jnp.int32))[0]
    return jax.vmap(conclude)(state)


def _on_running(work: Callable[[Array, State], State], state: State, block: int) -> State:
    """Replace the running states by `work(their indices, their states)`, a block at a time."""
    size = len(state.running)

    def run(state: State) -> State:
        order = jnp.nonzero(state.running, size=-(-size // block) * block, fill_value=size)[0]

        def body(k: Array, state: State) -> State:
            index = lax.dynamic_slice_in_dim(order, k * block, block)
            part = jax.tree.map(lambda a: a.at[index].get(mode="clip"), state)
            part = work(index, part._replace(running=part.running & (index < size)))
            return jax.tree.map(lambda a, new: a.at[index].set(new, mode="drop"), state, part)

        return lax.fori_loop(0, -(-jnp.sum(state.running) // block), body, state)

    return lax.cond(jnp.any(state.running), run, lambda state: state, state)
