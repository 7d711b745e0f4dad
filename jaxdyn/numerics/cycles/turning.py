"""Follows trajectories until a given time, or until they have gone once round a point."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxdyn.numerics.integration.loops import repeat_over_lanes
from jaxdyn.numerics.integration.stepper import Health, Lane, Stepper
from jaxdyn.numerics.system import System

RTOL = 1e-8
#: Angles are counted in quadrants.
FULL_TURN = 4.0


class Course(NamedTuple):
    """What stays fixed along a trajectory. A `centre` of NaN leaves only the time `stop`."""

    parameters: Any
    centre: Any
    stop: Any
    atol: Any


class Flight(NamedTuple):
    """A trajectory's present, the start of its last step, and how it has turned in the first two states."""

    lane: Lane
    earlier_t: Any
    earlier_x: Any
    earlier_rate: Any
    angle: Any
    #: The angle covered in either sense.
    swept: Any


def launched(system: System, x: jax.Array, course: Course) -> Flight:
    """Trajectories that start at `x`, ``(state, lane)``."""

    def one(x: jax.Array, course: Course) -> Flight:
        lane = Stepper(system, course.parameters, RTOL, course.atol).start(x)
        return Flight(lane, lane.t, x, lane.rate, jnp.zeros(()), jnp.zeros(()))

    return jax.vmap(one, -1, -1)(x, course)


def flown(system: System, flight: Flight, course: Course, last_step: jax.Array, *, solver: Any) -> Flight:
    """Go on until each lane has arrived, failed, turned fully, or tried its `last_step`."""

    def step(flight: Flight, data: tuple[Course, jax.Array]) -> tuple[Flight, jax.Array]:
        course, last_step = data
        before = flight.lane
        is_due = is_under_way(flight, course) & (before.steps < last_step)
        stepper = Stepper(system, course.parameters, RTOL, course.atol, solver)
        lane = stepper.step(before, jnp.where(is_due, course.stop, before.t))
        turn = _bearing(lane.x - course.centre) - _bearing(before.x - course.centre)
        turn -= FULL_TURN * jnp.round(turn / FULL_TURN)
        has_moved = lane.t != before.t
        turn = jnp.where(has_moved & jnp.isfinite(turn), turn, 0.0)
        return Flight(
            lane,
            jnp.where(has_moved, before.t, flight.earlier_t),
            jnp.where(has_moved, before.x, flight.earlier_x),
            jnp.where(has_moved, before.rate, flight.earlier_rate),
            flight.angle + turn,
            flight.swept + jnp.abs(turn),
        ), is_due

    return repeat_over_lanes(step, flight, (course, last_step))


def is_under_way(flight: Flight, course: Course) -> Any:
    """For NumPy arrays as well."""
    lane = flight.lane
    return (lane.health == Health.RUNNING.value) & (lane.t != course.stop) & (abs(flight.angle) < FULL_TURN)


def _bearing(offset: jax.Array) -> jax.Array:
    """Like the polar angle and equal to it on the axes, but without the slow arctangent."""
    unsigned = 1 - offset[0] / (jnp.abs(offset[0]) + jnp.abs(offset[1]))
    return jnp.where(offset[1] < 0, -unsigned, unsigned)
