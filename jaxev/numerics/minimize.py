"""Newton's method under `vmap`, where a plain loop would run every problem for as long as the slowest.

A batch is solved in blocks that fit the cache. The first steps are taken in float32, and the problems that are
still running are packed together again for each longer round.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxev.numerics import newton
from jaxev.numerics.newton import Objective, State
from jaxev.numerics.tree import cast

T = TypeVar("T")

_ROUGH_EVALUATIONS = 3
_ROUGH_FROM = 256  # smaller batches do not repay compiling the float32 loop
_BLOCK_ELEMENTS = 6400


class Minimum(NamedTuple):
    """Where the search ended. The point is a strict local minimum only if `converged`."""

    point: Array
    value: Array
    hessian: Array
    evaluated: Array  # the point of the Hessian, one short step before
    pressure: Array
    converged: Array
    cut_short: Array  # the evaluations ran out
    memory: Any

    @property
    def held(self) -> Array:
        return self.pressure != 0


def conclude(state: State) -> Minimum:
    # The planned step is below the tolerance, and taking it doubles the correct digits.
    point = jnp.where(state.converged, state.point + state.step, state.point)
    pressure = jnp.pad(state.pressure, (len(point) - len(state.pressure), 0))
    value = jnp.where(state.converged, state.value - state.decrement / 2, state.value)
    return Minimum(point, value, state.hessian, state.point, pressure, state.converged, state.running, state.memory)


def unsolved(objective: Objective, point: Array) -> Minimum:
    return conclude(newton.begin(objective, point, jnp.bool_(False)))


def minimize(objective: Objective, start: Array, wanted: Array, warm: bool = False) -> Minimum:
    """Minimise from `start` (p,). Nothing is evaluated unless `wanted`. The result has no derivative.

    `warm` says that the start is so close that float32 steps would be wasted.
    """
    arguments = lax.stop_gradient((objective, start, jnp.asarray(wanted)))
    return _solver(warm)(*arguments)


def _solver(warm: bool) -> Callable[..., Minimum]:
    @jax.custom_batching.custom_vmap
    def one(objective: Objective, start: Array, wanted: Array) -> Minimum:
        state = newton.begin(objective, start, wanted)
        return conclude(_iterate(partial(_advance, objective), state, sum(objective.effort(len(start)).rounds), 1))

    @one.def_vmap
    def many(size: int, batched: list[Any], *arguments: Any) -> tuple[Minimum, Minimum]:
        result = _batch_solver(warm, batched)(*arguments)
        return result, jax.tree.map(lambda _: True, result)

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
        return result, jax.tree.map(lambda _: True, result)

    return solve


_advance = jax.jit(newton.advance)  # traced once for the lone problem and for the batch


def _iterate(advance: Callable[[State, Array], State], state: State, evaluations: Any, straight: Any) -> State:
    """Advance one state or a block until none is running. The first `straight` steps are not curved."""

    def body(carry: tuple[Array, State]) -> tuple[Array, State]:
        return carry[0] + 1, advance(carry[1], carry[0] >= straight)

    return lax.while_loop(lambda carry: carry[1].running.any() & (carry[0] < evaluations), body, (jnp.int32(0), state))[
        1
    ]


def _solve_batch(warm: bool, batched: list[Any], arguments: list[Any]) -> Minimum:
    size = next(len(a) for a, flag in zip(jax.tree.leaves(arguments), jax.tree.leaves(batched), strict=True) if flag)
    axes = jax.tree.map(lambda flag: 0 if flag else None, batched)
    objective, given = arguments[0], jax.vmap(newton.begin, tuple(axes), axis_size=size)(*arguments)
    if size == 0:
        return jax.vmap(conclude)(given)
    widest = max(jax.tree.leaves(jax.tree.map(lambda a, flag: a.size // (size if flag else 1), objective, batched[0])))
    effort = objective.effort(given.point.shape[-1])
    block = (
        size
        if jax.default_backend() != "cpu"
        else min(size, effort.block, max(1, 8 * (_BLOCK_ELEMENTS // widest // 8)))
    )
    advance = jax.vmap(_advance, (axes[0], 0, None))

    def take(index: Array) -> Objective:
        return jax.tree.map(lambda a, flag: a.at[index].get(mode="clip") if flag else a, objective, batched[0])

    def rough(index: Array, running: Array, point: Array) -> Array:
        part, point32 = cast((take(index), point), jnp.float32)
        state = jax.vmap(newton.begin, (axes[0], 0, 0))(part, point32, running)
        end = _iterate(partial(advance, part), state, _ROUGH_EVALUATIONS, 1)
        found = jax.vmap(newton.next_point, (axes[0], 0))(part, end)
        free = jax.vmap(lambda part: part.free(), (axes[0],), axis_size=block)(part)
        return jnp.where(free & jnp.isfinite(end.value)[:, None], found, point)

    close = given.point.dtype == jnp.float64 and size >= _ROUGH_FROM and effort.single_precision and not warm
    state = given._replace(point=_on_running(rough, given.running, given.point, block)) if close else given

    def one_round(state: State, plan: Array) -> tuple[State, None]:
        first, count = plan

        def work(index: Array, running: Array, part: State) -> State:
            straight = first * (count if close else 1)
            return _iterate(partial(advance, take(index)), part._replace(running=running), count, straight)

        state = _on_running(work, state.running, state, block)
        # Rounding in float32 can end on a point that is not allowed. Such a problem begins again from its start.
        lost = (first == 1) & given.running & ~jnp.isfinite(state.value)
        point = jnp.where(lost[:, None], given.point, state.point)
        return state._replace(point=point, running=state.running | lost), None

    # After the rough steps one evaluation usually meets a loose tolerance, and two a tight one.
    rounds = (1, 2, *effort.rounds[2:]) if close and objective.tolerance() > 1e-12 else effort.rounds
    plans = jnp.array([(i == 0, count) for i, count in enumerate(rounds)], jnp.int32)
    return jax.vmap(conclude)(lax.scan(one_round, state, plans)[0])


def _on_running(work: Callable[[Array, Array, T], T], running: Array, rows: T, block: int) -> T:
    """Replace the rows that are running by `work(their indices, which are real, the rows)`, a block at a time."""
    size = len(running)

    def run(rows: T) -> T:
        order = jnp.nonzero(running, size=-(-size // block) * block, fill_value=size)[0]

        def body(k: Array, rows: T) -> T:
            index = lax.dynamic_slice_in_dim(order, k * block, block)
            part = work(index, index < size, jax.tree.map(lambda a: a.at[index].get(mode="clip"), rows))
            return jax.tree.map(lambda a, new: a.at[index].set(new, mode="drop"), rows, part)

        return lax.fori_loop(0, -(-jnp.sum(running) // block), body, rows)

    return lax.cond(jnp.any(running), run, lambda rows: rows, rows)
