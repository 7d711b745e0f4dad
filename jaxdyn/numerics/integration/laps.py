"""Follows trajectories for a lap, and measures them on the way. Nothing grows with its length.

A lap ends at a close return to its start, in the basin of a known equilibrium, or when its steps
are spent. Returns are to the section through the start that lies across one coordinate.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxdyn.numerics.integration.loops import repeat_over_lanes
from jaxdyn.numerics.integration.methods import Origin, Trial
from jaxdyn.numerics.integration.stepper import Health, Lane, Stepper
from jaxdyn.numerics.lanes import over_lanes
from jaxdyn.numerics.system import System

#: A tangent is divided by this whenever it has grown past it.
RESCALING = 1e100
_PROMPT_TURNS, _LATE_REACH = 6, 2e-5


class Course(NamedTuple):
    """Where a lap starts and when it ends."""

    x: Any
    p: Any
    dt: Any
    rtol: Any
    atol: Any
    #: Distances are the largest of ``|difference| * metric``.
    metric: Any
    #: The metric in the section's coordinate, signed like the flow across it, and 0 in the others.
    normal: Any
    #: A return lands this near the section.
    landing: Any
    #: How near its start a return must be, and how many such end the lap.
    reach: Any
    returns: Any
    budget: Any
    #: The lap ends within `radius` of `target` in every state.
    target: Any
    radius: Any
    tangent: Any


class Variation(NamedTuple):
    """What a linearised lap adds."""

    tangent: Any
    rate: Any
    rescalings: Any
    #: The greatest length that the tangent has had.
    swell: Any
    #: The integral of the field's divergence, and its present value.
    expansion: Any
    divergence: Any


class Lap(NamedTuple):
    lane: Lane
    low: Any
    high: Any
    #: Crossings of the section, and those of them within reach.
    turns: Any
    returns: Any
    #: The greatest recent speed.
    fastest: Any
    variation: Variation | None


def run_laps(system: System, course: Course, *, solver: Any, linearised: bool) -> Lap:
    """A linearised lap also carries a tangent, and finds the extremes between its steps."""

    def begin(course: Course) -> Lap:
        stepper = Stepper(system, course.p, course.rtol, course.atol)
        lane, zero = stepper.start(course.x), jnp.zeros(())
        lane = lane._replace(dt=jnp.where(course.dt > 0, course.dt, lane.dt))
        variation = None
        if linearised:
            rate = jax.jvp(lambda x: system.field(x, course.p), (lane.x,), (course.tangent,))[1]
            length = _length(course, course.tangent)
            variation = Variation(course.tangent, rate, zero, length, zero, _divergence(stepper, lane.x))
        return Lap(lane, lane.x, lane.x, zero, zero, zero, variation)

    def step(lap: Lap, course: Course) -> tuple[Lap, jax.Array]:
        lap = _step(Stepper(system, course.p, course.rtol, course.atol, solver), course, lap)
        return lap, _goes_on(course, lap)

    return repeat_over_lanes(step, over_lanes(begin)(course), course)


def linearise(system: System, x: jax.Array, p: jax.Array) -> tuple[jax.Array, ...]:
    """The field, its Jacobian, and the lower and upper bounds, in each lane."""
    return over_lanes(lambda x, p: (system.field(x, p), system.jacobian(x, p), *system.bounds(p)))(x, p)


def _length(course: Course, vector: jax.Array) -> jax.Array:
    return jnp.max(jnp.abs(vector) * course.metric)


def _divergence(stepper: Stepper, x: jax.Array) -> jax.Array:
    return jnp.sum(jnp.where(jnp.eye(len(x), dtype=bool), stepper.system.jacobian(x, stepper.p), 0.0))


def _goes_on(course: Course, lap: Lap) -> jax.Array:
    lane = lap.lane
    is_captured = jnp.all(jnp.abs(lane.x - course.target) <= course.radius)
    # The next lap's section should not be beside a saddle, so a lap runs over until it is fast again.
    is_slow = _length(course, lane.rate) < 0.1 * lap.fastest
    has_steps = lane.steps < jnp.where(is_slow & (lap.turns > 0), 2 * course.budget, course.budget)
    return (lane.health == Health.RUNNING.value) & ~is_captured & has_steps & (lap.returns < course.returns)


def _step(stepper: Stepper, course: Course, lap: Lap) -> Lap:
    lane = lap.lane
    stop = jnp.where(_goes_on(course, lap), jnp.inf, lane.t)
    origin = stepper.origin(lane, stop)
    trial, varied, ratio = _tried(stepper, course, origin, lap.variation)

    before, after = (jnp.sum(course.normal * (x - course.x)) for x in (lane.x, trial.x))
    crosses = (before < -course.landing) & (after >= -course.landing) & (ratio <= 1)
    share = before / (before - after)
    gap = _length(course, lane.x + share * (trial.x - lane.x) - course.x)
    # Any orbit returns closely after enough turns, so a late return must be closer.
    lateness = jnp.maximum(lap.turns / (_PROMPT_TURNS * course.returns), 1)
    reach = jnp.minimum(course.reach, course.reach / lateness**2 + _LATE_REACH)
    # The chord of a long step misses the path, so a return that might be within reach is landed on.
    bend = _length(course, origin.h * (trial.rate - lane.rate))
    overshoots = crosses & (after > course.landing) & (gap < reach + 0.25 * bend) & (reach > 0)
    stepped, is_accepted = stepper.concluded(lane, origin, trial, jnp.where(overshoots, 2.0, ratio), stop)
    # The secant aims the repeated step at the section, and Newton's method the one after it.
    approach = jnp.sum(course.normal * trial.rate)
    is_near = is_accepted & (after < -course.landing) & (_length(course, trial.x - course.x) < 2 * reach)
    dt = jnp.where(is_near & (approach * stepped.dt > -after), -after / approach, stepped.dt)
    stepped = stepped._replace(dt=jnp.where(overshoots, share * origin.h, dt))

    has_crossed = crosses & is_accepted
    peak = stepped.x if varied is None else jnp.where(is_accepted, _turning_point(origin, trial), lane.x)
    speed = _length(course, stepped.rate)
    return Lap(
        lane=stepped,
        low=jnp.minimum(lap.low, jnp.minimum(peak, stepped.x)),
        high=jnp.maximum(lap.high, jnp.maximum(peak, stepped.x)),
        turns=lap.turns + has_crossed,
        returns=lap.returns + (has_crossed & (gap < reach)),
        fastest=jnp.where(is_accepted, jnp.maximum(speed, 0.999 * lap.fastest), lap.fastest),
        variation=jax.tree.map(lambda new, old: jnp.where(is_accepted, new, old), varied, lap.variation),
    )


def _tried(
    stepper: Stepper, course: Course, origin: Origin, variation: Variation | None
) -> tuple[Trial, Variation | None, jax.Array]:
    """A trial step, the variation after it, and the ratio of its error to the error allowed."""
    if variation is None:
        trial = stepper.trial(origin)
        return trial, None, stepper.error_ratio(origin, trial)
    trial, change = jax.jvp(
        lambda x, rate: stepper.trial(origin._replace(x=x, rate=rate)),
        (origin.x, origin.rate),
        (variation.tangent, variation.rate),
    )
    # A state that rests on its bound shows no error, and its tangent would go unstable unseen.
    length = _length(course, change.x)
    drift = _length(course, change.error) / (1e-5 * (length + 1e-3 * variation.swell) + 1e-300)
    ratio = stepper.error_ratio(origin, trial)
    swell = jnp.maximum(length, variation.swell)
    is_long = length > RESCALING
    factor = jnp.where(is_long, 1 / RESCALING, 1.0)
    divergence = _divergence(stepper, trial.x)
    varied = Variation(
        factor * change.x,
        factor * change.rate,
        variation.rescalings + is_long,
        factor * swell,
        variation.expansion + 0.5 * origin.h * (variation.divergence + divergence),
        divergence,
    )
    return trial, varied, jnp.where(drift > ratio, drift, ratio)


def _turning_point(origin: Origin, trial: Trial) -> jax.Array:
    """Each state's value where its rate changes sign within the step, from the Hermite cubic."""
    turns = origin.rate * trial.rate < 0
    share = origin.rate / jnp.where(turns, origin.rate - trial.rate, 1.0)
    rise, first, last = trial.x - origin.x, origin.h * origin.rate, origin.h * trial.rate
    cubic = share * (first + share * (3 * rise - 2 * first - last + share * (first + last - 2 * rise)))
    return jnp.where(turns, origin.x + cubic, trial.x)
