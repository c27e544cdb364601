"""Follow the profile likelihood from its maximum to a goal: a likelihood root, or a value of the target.

Each stride goes along the profile's tangent and lands inside the support; the target's value there is then held while
the other coordinates are optimised. So no bracket is needed in advance, and every solve has a close, valid start.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxev.inference.constrained import Constrained
from jaxev.inference.tangent import correction
from jaxev.numerics.linalg import inverse, product
from jaxev.numerics.minimize import minimize
from jaxev.numerics.tree import select

_STRIDES = 80
_FARTHEST = 1e10  # in ranges of the data
_NEAR_MAXIMUM = 0.01  # within this root, r*'s correction is 0/0, and keeps its last value


class _Place(NamedTuple):
    """A point of the profile."""

    point: Array  # in the base's coordinates
    tangent: Array  # its derivative in psi
    psi: Array
    root: Array  # signed, and rising with psi
    shift: Array  # r*'s correction to it
    slope: Array  # of the corrected root in psi


class _Walk(NamedTuple):
    strides: Array
    place: _Place
    trial: Array
    trust: Array
    below: Array  # the nearest psi known on each side of the goal
    above: Array
    lowest: Array  # the objective and its Hessian at the maximum
    information: Array
    end: Array  # NaN until it is known
    running: Array


class End(NamedTuple):
    psi: Array  # infinite if the profile never gets to the goal, and NaN if the walk failed
    root: Array


def walk(problem: Constrained, best: Array, goal: Array, wanted: Array, kind: str) -> End:
    """From `best`, the minimum of `problem.base`. The goal is a root for "profile" and "rstar", and psi for "value"."""
    base, bounds = problem.base, problem.bounds()
    tolerance = 1e-7 if best.dtype == jnp.float64 else 3e-3
    estimate = problem.psi(best)
    correct = correction(problem, problem.chart(best)) if kind == "rstar" else None

    def visit(walk: _Walk) -> _Walk:
        first, last = walk.strides == 0, walk.place
        found = minimize(problem, problem.chart(walk.trial), walk.running, warm=True)
        psi, lowest = problem.held(found.point), jnp.where(first, found.value, walk.lowest)
        information = jnp.where(first, found.hessian, walk.information)
        root = jnp.sign(psi - estimate) * jnp.sqrt(2 * jnp.maximum(found.value - lowest, 0))

        # The tangent keeps the gradient in the other coordinates at zero.
        unit, moving = problem.slot.astype(best.dtype), problem.free().at[-1].min(~found.held)
        along = unit - product(inverse(found.hessian, moving)[0], product(found.hessian, unit))
        point, tangent = jax.jvp(problem.embed, (found.point,), (along,))
        curvature = jnp.abs(jnp.sum(along * product(found.hessian, along)))
        rise = jax.jvp(base.value, (point,), (tangent,))[1]
        central = jnp.abs(root) < _NEAR_MAXIMUM
        slope = jnp.where(central, jnp.sqrt(curvature), rise / root)

        shift = last.shift
        if correct is not None:  # with the shape held on its limit there is no correction either
            new = -correct(-root, found, information)
            shift = jnp.where(jnp.isfinite(new) & ~central & ~found.held, new, shift)
            bend = jnp.nan_to_num((shift - last.shift) / (root - last.root))
            slope *= 1 + jnp.where(walk.strides > 1, jnp.clip(bend, -0.7, 2), 0)

        place = select(found.converged, _Place(point, tangent, psi, root, shift, slope), last)
        trust = jnp.where(found.converged, jnp.minimum(1, 2 * walk.trust), walk.trust / 4)
        miss = (place.psi - goal) * jnp.abs(place.slope) if kind == "value" else place.root + place.shift - goal
        known = found.converged & (~first | (kind != "rstar"))  # at the maximum the correction is not known yet
        below = jnp.where(known & (miss < 0), jnp.maximum(walk.below, psi), walk.below)
        above = jnp.where(known & (miss >= 0), jnp.minimum(walk.above, psi), walk.above)

        newton = goal if kind == "value" else place.psi - miss / jnp.where(place.slope > 0, place.slope, 0)
        aim = jnp.where((newton >= below) & (newton <= above), newton, (below + above) / 2)
        aim = jnp.where(jnp.isfinite(above - below), aim, newton)
        trial = _stride(problem, place, aim - place.psi, trust)

        narrow = above - below < tolerance * 1e-2 * (1 + jnp.abs(place.psi))  # the profile jumps across the goal
        end = jnp.where(known & (jnp.abs(miss) < tolerance), newton, jnp.where(narrow, place.psi, jnp.nan))
        # It ends short of the goal where the shape meets a limit: an edge of the prior, or where the likelihood has
        # no bound, and then neither has the interval.
        heading = -jnp.sign(miss)
        open_ended = jnp.isinf(jnp.where(heading > 0, above, below))
        short = found.value - lowest < (jnp.inf if kind == "value" else (goal - shift) ** 2 / 2)
        lost = (walk.strides >= _STRIDES) | (trust < 1e-6)
        # On the way to the likelihood's singularity the ridge can become too narrow to follow as far as the limit.
        ran_away = (short & (point[-1] > 0.9 * base.limits[1])) | (
            lost & (place.point[-1] > jnp.maximum(2, best[-1] + 1))
        )
        unbounded = (base.moves(-1) & ran_away) | (jnp.abs(place.psi) > _FARTHEST)
        if problem.index == -1:
            edge, limit = (jnp.where(heading > 0, a[1], a[0]) for a in (bounds, base.limits))
            stopped = open_ended & (jnp.abs(place.point[-1] - edge) < 1e-9)
            unbounded |= stopped & (edge == limit)
            end = jnp.where(stopped & jnp.isnan(end), place.psi, end)
        end = jnp.where(unbounded & open_ended, heading * jnp.inf, end)
        running = jnp.isnan(end) & ~lost & (found.converged | ~first)
        return _Walk(walk.strides + 1, place, trial, trust, below, above, lowest, information, end, running)

    zero = jnp.zeros_like(estimate)
    start = _Walk(
        strides=jnp.int32(0),
        place=_Place(best, 0 * best, estimate, zero, zero, zero),
        trial=best,
        trust=zero + 1,
        below=zero - jnp.inf,
        above=zero + jnp.inf,
        lowest=zero,
        information=jnp.zeros((len(best), len(best)), best.dtype),
        end=zero + jnp.nan,
        running=wanted & jnp.isfinite(estimate + goal),
    )
    done = lax.while_loop(lambda walk: walk.running, visit, start)
    # A correction so large that it carries a limit past the estimate means that its expansion has broken down.
    absurd = (jnp.abs(done.place.shift) > 1) & ((done.end - estimate) * goal < 0)
    return End(jnp.where(absurd, jnp.nan, done.end), done.place.root)


def _stride(problem: Constrained, place: _Place, change: Array, trust: Array) -> Array:
    """The next point, in the base's coordinates, about `change` further in psi but no more than a safe stride."""
    base, bounds = problem.base, problem.bounds()
    point, tangent = place.point, place.tangent
    # Strides for a unit of psi: in the root, the log scale, the shape, and the location.
    strides = [place.slope / 1.3, tangent[-2] / 0.7, tangent[-1] / (0.3 * jnp.maximum(1, jnp.abs(point[-1])))]
    strides.append(tangent[-3] * (1 if base.likelihood.form.has_rate else jnp.exp(-point[-2]) / 2))
    longest = 1 / jnp.max(jnp.abs(jnp.stack(strides)))
    change = trust * jnp.clip(change, -longest, longest)
    # Go no further than to a bound of the shape, nor all the way to one that is a barrier.
    room = jnp.where(
        change * tangent[-1] > 0,
        (bounds.upper - point[-1]) * jnp.where(bounds.upper_barrier, 0.7, 1),
        (bounds.lower - point[-1]) * jnp.where(bounds.lower_barrier, 0.7, 1),
    )
    change *= jnp.where(change * tangent[-1] == 0, 1, jnp.minimum(1, room / (change * tangent[-1])))
    moved = jnp.where(base.free(), base.move(point, change * tangent), point)
    return moved.at[-1].set(jnp.clip(moved[-1], bounds.lower, bounds.upper))
