"""Trajectories of many lanes at given times."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxdyn.numerics.integration.loops import repeat_over_lanes
from jaxdyn.numerics.integration.stepper import Health, Lane, Stepper
from jaxdyn.numerics.lanes import over_lanes
from jaxdyn.numerics.system import System


class Settings(NamedTuple):
    """What all lanes share."""

    rtol: Any
    max_steps: Any
    last_time: Any
    #: A stiff lane stops if it has more steps than this ahead of it.
    patience: Any


class Progress(NamedTuple):
    lane: Lane
    #: Whether it has been outside the bounds, as 0 or 1.
    has_left: Any
    #: Whether it has stopped for a stiff solver to take over, as 0 or 1.
    is_stiff: Any


def begin(system: System, x: jax.Array, p: jax.Array, atol: jax.Array, t: jax.Array, rtol: Any) -> Progress:
    def one_lane(x: jax.Array, p: jax.Array, atol: jax.Array) -> Progress:
        stepper = Stepper(system, p, rtol, atol)
        return Progress(stepper.start(x, t), _is_outside(stepper, x).astype(int), jnp.zeros((), int))

    return over_lanes(one_lane)(x, p, atol)


def sample(
    system: System,
    progress: Progress,
    p: jax.Array,
    atol: jax.Array,
    times: jax.Array,
    count: Any,
    settings: Settings,
    *,
    solver: Any,
) -> tuple[Progress, jax.Array]:
    """Advance to the first `count` of `times`. States ``(time, state, lane)`` not reached are NaN.

    Steps end on the times, so every sample has a step's accuracy and respects the bounds.
    """

    def is_able(progress: Progress) -> jax.Array:
        lane = progress.lane
        return (
            (lane.health == Health.RUNNING.value)
            & (lane.steps < settings.max_steps)
            & (progress.is_stiff == 0)
        )

    def step(progress: Progress, data: Any) -> tuple[Progress, jax.Array]:
        p, atol, stop = data
        stepper = Stepper(system, p, settings.rtol, atol, solver)
        lane = stepper.step(progress.lane, jnp.where(is_able(progress), stop, progress.lane.t))
        is_slow = jnp.abs(settings.last_time - lane.t) > settings.patience * lane.dt
        progress = Progress(
            lane,
            jnp.where(_is_outside(stepper, lane.x), 1, progress.has_left),
            jnp.where(is_slow & (lane.stiffness > 0.8), 1, 0),
        )
        return progress, is_able(progress) & (lane.t != stop)

    def to_next_time(index: jax.Array, carry: tuple[Progress, jax.Array]) -> tuple[Progress, jax.Array]:
        progress, states = carry
        stop = jnp.full_like(atol, times[index])
        progress = repeat_over_lanes(step, progress, (p, atol, stop))
        return progress, states.at[index].set(jnp.where(progress.lane.t == stop, progress.lane.x, jnp.nan))

    states = jnp.full((len(times), *progress.lane.x.shape), jnp.nan)
    return jax.lax.fori_loop(0, count, to_next_time, (progress, states))


def _is_outside(stepper: Stepper, x: jax.Array) -> jax.Array:
    lower, upper = stepper.system.bounds(stepper.p)
    margin = 100 * stepper.rtol * jnp.abs(x)
    return jnp.any((x + margin < lower) | (x - margin > upper))
