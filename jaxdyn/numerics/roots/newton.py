"""Newton's method within bounds for one lane, and how well it has pinned down a root."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.numerics import linalg
from jaxdyn.numerics.eigen import MAX_BATCHED_SIZE
from jaxdyn.numerics.roots.rounding import EPSILON, UNDERFLOW, Linearization, linearize
from jaxdyn.numerics.system import System

_MAX_SETBACKS = 8


class Phase(IntEnum):
    """What a walker is doing. It is walking from FOLLOWING on."""

    IDLE = 0
    UNDEFINED = 1
    LOST = 2
    AT_ROOT = 3
    #: From a neighbour's root, and free to cross the bounds.
    FOLLOWING = 4
    SEARCHING = 5
    #: On the rates divided by the states, which have no roots at 0 to distract them.
    SEARCHING_PER_CAPITA = 6


class Walker(NamedTuple):
    x: jax.Array
    last_step: jax.Array
    #: The square of the longest step allowed, in units of the states' scales.
    reach: jax.Array
    setbacks: jax.Array
    phase: jax.Array


class Root(NamedTuple):
    x: jax.Array
    #: Two roots closer than this cannot be told apart.
    radius: jax.Array
    #: Whether rounding leaves its place open, as it does on a line of equilibria.
    is_loose: jax.Array


def walker_at(x: jax.Array, phase: jax.Array) -> Walker:
    return Walker(x, jnp.zeros_like(x), jnp.full_like(phase, jnp.inf), jnp.zeros_like(phase), phase)


def newton_step(system: System, walker: Walker, p: jax.Array, scale: jax.Array) -> Walker:
    """One step, or the verdict on where the walker stands. `scale` is each state's typical size."""
    x = walker.x
    lower, upper = system.bounds(p)
    linear = linearize(system, x, p)
    is_defined = jnp.isfinite(jnp.sum(linear.rates))
    is_root = is_defined & _is_root(linear)

    per_capita = (walker.phase == Phase.SEARCHING_PER_CAPITA) & (lower == 0) & (x > 0)
    matrix = _without_held_states(linear, x, lower, upper)
    matrix -= jnp.eye(len(x)) * jnp.where(per_capita, linear.rates / x, 0.0)
    # Rates that are already noise would only pass it on to states that may be far smaller.
    residual = jnp.where(jnp.abs(linear.rates) <= linear.rate_error, 0.0, linear.rates)
    step, reach, is_setback = _damped(-_solve(matrix, residual)[0], walker, 1 / scale)

    target = x + step
    target = jnp.where(jnp.abs(target) <= 1e-8 * jnp.abs(step), 0.0, target)
    bound = jnp.clip(target, lower, upper)
    is_outside = (bound != target) & (walker.phase != Phase.FOLLOWING)
    # A bound may trap a walker, so one that overshoots by much stops short of it.
    stops_short = is_outside & (jnp.abs(target - bound) > 0.01 * jnp.abs(step))
    target = jnp.where(stops_short, bound + 0.05 * (x - bound), jnp.where(is_outside, bound, target))

    retreats = ~(is_defined & jnp.isfinite(jnp.sum(step)))
    target = jnp.where(retreats, x - walker.last_step / 2, target)
    taken = jnp.where(retreats, walker.last_step / 2, target - x)
    setbacks = walker.setbacks + jnp.where(retreats | is_setback | stops_short.any(), 1.0, 0.0)
    is_lost = (setbacks > _MAX_SETBACKS) | jnp.all(target == x)
    ending = jnp.where(is_defined | (walker.setbacks > 0), float(Phase.LOST), float(Phase.UNDEFINED))
    phase = jnp.where(is_root, float(Phase.AT_ROOT), jnp.where(is_lost, ending, walker.phase))
    is_walking = walker.phase >= Phase.FOLLOWING
    return Walker(
        jnp.where(is_walking & ~is_root, target, x),
        taken,
        reach,
        setbacks,
        jnp.where(is_walking, phase, walker.phase),
    )


def pinned_down(system: System, x: jax.Array, p: jax.Array, scale: jax.Array) -> Root:
    """How far rounding may have put `x` from the true root. Within that of a bound or 0, it is there."""
    lower, upper = system.bounds(p)
    linear = linearize(system, x, p)
    # Two patterns of signs stand in for the worst case, which would need the whole inverse.
    count = np.arange(len(x))
    patterns = np.stack([1 + 0.3 * np.sin(count**2), (-1.0) ** count * (1 + 0.4 * np.cos(count**2))], axis=1)
    matrix = _without_held_states(linear, x, lower, upper)
    errors = jnp.where(_held_states(linear, x, lower, upper), 0.0, linear.rate_error)
    moves, is_singular = _solve(matrix, errors[:, None] * patterns)
    error = 4 * jnp.max(jnp.abs(moves), axis=1)
    most = 1e-4 * jnp.abs(x) + 1e-6 * scale
    is_bounded = (error <= most) & ~is_singular
    radius = jnp.where(is_bounded, error, most) + 4 * EPSILON * jnp.abs(x)
    for anchor in (upper, lower, 0.0):
        x = jnp.where(jnp.abs(x - anchor) <= radius, anchor, x)
    return Root(x, radius, ~is_bounded.all())


def _is_root(linear: Linearization) -> jax.Array:
    is_small = jnp.abs(linear.rates) <= 2 * linear.rate_error
    # Far out on the tail of an exponential, a rate and its slopes vanish only because they underflow.
    is_faint = (linear.rate_error > 0) & (
        linear.rate_error + jnp.abs(linear.jacobian).sum(axis=1) < 1e30 * UNDERFLOW
    )
    return jnp.all(is_small & ~is_faint)


def _held_states(linear: Linearization, x: jax.Array, lower: jax.Array, upper: jax.Array) -> jax.Array:
    """The states that rest on a bound or at 0, and that no moving state pushes off it."""
    rests = ((x == lower) | (x == upper) | (x == 0)) & (linear.rates == 0)
    return rests & jnp.all(rests | (linear.jacobian == 0), axis=1)


def _without_held_states(
    linear: Linearization, x: jax.Array, lower: jax.Array, upper: jax.Array
) -> jax.Array:
    """The Jacobian within an invariant face. Across the face it may be singular or infinite."""
    is_held = _held_states(linear, x, lower, upper)
    return jnp.where(is_held | is_held[:, None], jnp.eye(len(x)), linear.jacobian)


def _solve(matrix: jax.Array, right: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A solution with 0 for each unknown that the matrix leaves free, and whether there is one."""
    if len(matrix) > MAX_BATCHED_SIZE:
        factors, pivots = jax.scipy.linalg.lu_factor(matrix)
        is_zero = jnp.diagonal(factors) == 0
        factors = jnp.where(jnp.eye(len(matrix), dtype=bool) & is_zero, 1e300, factors)
        return jax.scipy.linalg.lu_solve((factors, pivots), right), is_zero.any()
    stages = linalg.factor(matrix, skip_zero_pivots=True)
    return linalg.substitute(stages, right), jnp.stack([stage.row[0] == 0 for stage in stages]).any()


def _damped(step: jax.Array, walker: Walker, weights: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Shorten a step that turns back without closing in, as bisection would."""
    new, old = step * weights, walker.last_step * weights
    length, last_length = new @ new, old @ old
    overshoots = (new @ old < 0) & (length > 0.5 * last_length)
    reach = jnp.where(overshoots, last_length / 4, 2 * walker.reach)
    return step * jnp.where(length > reach, jnp.sqrt(reach / length), 1.0), reach, overshoots
