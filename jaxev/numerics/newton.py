"""Safeguarded Newton-Raphson for one problem, with bounds and a kink on its last coordinate."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxev.numerics.linalg import eliminate, restrict
from jaxev.numerics.taylor import Taylor
from jaxev.numerics.tree import Node, select


class Bounds(NamedTuple):
    """The range of the last coordinate.

    An end that is a `barrier` has an infinite objective and is only approached; any other can hold the optimum.
    Where `kink` is positive the slope jumps by that much at 0, and the objective reports the left derivatives there.
    """

    lower: Array | float = -jnp.inf
    upper: Array | float = jnp.inf
    lower_barrier: Array | bool = False
    upper_barrier: Array | bool = False
    kink: Array | float = 0.0


class Objective(Node):
    """A function to minimise. Its arrays are pytree leaves, so that it can be batched, cast and differentiated."""

    def expand(self, point: Array) -> Taylor:
        """Value and derivatives. The value is not finite at a point that is not allowed."""
        raise NotImplementedError

    def free(self) -> Array:
        """Which coordinates move, (p,)."""
        raise NotImplementedError

    def size(self) -> Array:
        """The number of terms, to which the tolerance is proportional."""
        raise NotImplementedError

    def tolerance(self) -> float:
        """Of the Newton decrement for each term, in float64. The Hessian is then right to about its square root."""
        return 2e-17

    def bounds(self) -> Bounds:
        return Bounds()

    def hopeless(self, point: Array, held: Array) -> Array:
        """Whether a search that has come here should give up."""
        return jnp.bool_(False)

    def pin(self, point: Array) -> Array:
        """The point with the coordinates that are not free set to their values."""
        return point

    def move(self, point: Array, step: Array) -> Array:
        """The end of any curve that leaves `point` along `step` and moves the last coordinate in a straight line."""
        return point + step


class State(NamedTuple):
    """The best point so far, its value and Hessian, and the step to try from it."""

    point: Array
    value: Array
    hessian: Array
    step: Array
    length: Array
    decrement: Array  # twice the decrease that the whole step should give
    held: Array  # the last coordinate rests on a bound or on the kink
    converged: Array
    running: Array


def begin(point: Array, running: Array) -> State:
    infinity, no = jnp.full((), jnp.inf, point.dtype), jnp.zeros((), bool)
    hessian = jnp.zeros((len(point), len(point)), point.dtype)
    return State(point, infinity, hessian, jnp.zeros_like(point), jnp.ones_like(infinity), infinity, no, no, running)


def _last_step(x: Array, slope: Array, curvature: Array, bounds: Bounds) -> tuple[Array, Array, Array]:
    """The last coordinate's step and slope, and whether a bound cut the step short."""
    kinked = bounds.kink > 0
    rightward = kinked & (x == 0) & (slope + bounds.kink < 0)
    slope = jnp.where(rightward, slope + bounds.kink, slope)
    right = (x > 0) | rightward
    down = jnp.where(kinked & right, -x, (bounds.lower - x) * jnp.where(bounds.lower_barrier, 0.8, 1))
    up = jnp.where(kinked & ~right, -x, (bounds.upper - x) * jnp.where(bounds.upper_barrier, 0.8, 1))
    # Short strides do not leap over a shallow minimum into a region where the objective is unbounded.
    stride = 0.25 * jnp.maximum(1, jnp.abs(x))
    wanted = -slope / jnp.maximum(jnp.abs(curvature), jnp.finfo(x.dtype).tiny ** 0.5)
    step = jnp.clip(wanted, jnp.maximum(down, -stride), jnp.minimum(up, stride)).astype(x.dtype)
    return step, slope.astype(x.dtype), step != wanted


def state_at(objective: Objective, point: Array) -> State:
    """Evaluate the objective, plan the next step and test for a strict local minimum."""
    value, gradient, hessian = objective.expand(point)
    free = objective.free()
    gradient = jnp.where(free, gradient, 0)
    # With the other coordinates eliminated, the last row holds the slope and curvature of the profile.
    system, pivots = eliminate(jnp.hstack([restrict(hessian, free), gradient[:, None]]), len(point) - 1)
    curvature = system[-1, -2]
    last, slope, cut = _last_step(point[-1], system[-1, -1], curvature, objective.bounds())
    last = jnp.where(free[-1], last, 0)
    step = jnp.append(-system[:-1, -1] - system[:-1, -2] * last, last)
    decrement = jnp.abs(jnp.sum(gradient[:-1] * system[:-1, -1])) + jnp.abs(slope * last)
    held = free[-1] & cut & (last == 0)
    tolerance = objective.size() * (objective.tolerance() if point.dtype == jnp.float64 else 1e-9)
    minimum = jnp.all(pivots > 0) & (held | ~free[-1] | ((curvature > 0) & ~cut))
    usable = jnp.isfinite(value) & jnp.isfinite(decrement)
    converged = usable & minimum & (decrement < tolerance)
    value = jnp.where(usable, value, jnp.inf)
    running = usable & ~converged & ~objective.hopeless(point, held)
    return State(point, value, hessian, step, jnp.ones_like(value), decrement, held, converged, running)


def next_point(objective: Objective, state: State, curved: Array | bool = True) -> Array:
    """Where the planned step ends. A short one need not be `curved` by the objective, which costs time."""
    step = state.length * state.step
    moved = lax.cond(curved, objective.move, jnp.add, state.point, step)
    return jnp.where(objective.free() & jnp.isfinite(state.value), moved, state.point)


def advance(objective: Objective, state: State, curved: Array) -> State:
    """One evaluation, if the state is running: take the step if it descends, otherwise shorten it."""
    trial = state_at(objective, next_point(objective, state, curved))
    # Close to the minimum the decrease is lost in the rounding of the value, and the step is trusted.
    noise = 64 * jnp.finfo(state.value.dtype).eps * (jnp.abs(state.value) + objective.size())
    accept = trial.value < state.value + jnp.where(state.decrement < 1e4 * noise, 1e2 * noise, 0)
    running = state.running & jnp.isfinite(state.value) & (state.length > 1e-9)
    return select(accept & state.running, trial, state._replace(length=0.3 * state.length, running=running))
