"""One adaptive step of one lane, in straight-line code for `over_lanes`."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxdyn.numerics.integration.methods import Origin, Trial, error_order, try_step
from jaxdyn.numerics.integration.solvers import EXPLICIT
from jaxdyn.numerics.system import System

# A state this close to its bound is on it.
_VANISHED = 1e-250
# A blow-up goes on for some thousands of steps after time has stopped advancing.
_MOST_STALLED_STEPS = 20_000
_LONGEST_STEP = 1e200


class Health(IntEnum):
    RUNNING = 0
    DIVERGED = 1
    FAILED = 2


class Lane(NamedTuple):
    """A trajectory's present."""

    t: Any
    x: Any
    rate: Any
    #: The length of the next step to try.
    dt: Any
    #: Steps tried, the rejected ones too.
    steps: Any
    #: Steps in a row that were too short to advance time.
    stalled: Any
    #: The share of recent steps that stability limited.
    stiffness: Any
    health: Any


@dataclass(frozen=True, eq=False)
class Stepper:
    """Steps ``x' = system.field(x, p, t)``. `atol` is a scalar or one value a state.

    Near a bound the error is also kept small against the distance from it. So a population is
    followed down to 1e-250, and crosses a bound only where the field carries it across.
    """

    system: System
    p: Any
    rtol: Any
    atol: Any
    solver: Any = EXPLICIT

    def field(self, x: jax.Array, t: jax.Array) -> jax.Array:
        return self.system.field(x, self.p, t)

    def start(self, x: jax.Array, t: Any = 0.0) -> Lane:
        t = jnp.asarray(t, float)
        rate = self.field(x, t)
        pace = jnp.max(jnp.abs(rate) / (jnp.abs(x) + self.atol / self.rtol))
        dt = jnp.where(pace > 0, jnp.minimum(1e-3 / pace, _LONGEST_STEP), 1e-6)
        health = jnp.where(jnp.all(jnp.isfinite(rate)), Health.RUNNING.value, Health.FAILED.value)
        return Lane(t, x, rate, dt, jnp.zeros((), int), jnp.zeros((), int), jnp.zeros(()), health)

    def step(self, lane: Lane, stop: Any) -> Lane:
        """Try one step towards the time `stop`, which may be behind or infinite, and never past it.

        A rejected step changes neither `t` nor `x`. A lane that has arrived or failed stays as it is.
        """
        origin = self.origin(lane, stop)
        trial = self.trial(origin)
        return self.concluded(lane, origin, trial, self.error_ratio(origin, trial), stop)[0]

    def origin(self, lane: Lane, stop: Any) -> Origin:
        h = jnp.clip(stop - lane.t, -lane.dt, lane.dt)
        lower, upper = self.system.bounds(self.p)
        size, travel = jnp.abs(lane.x), jnp.abs(h * lane.rate)
        allowed = self.atol + self.rtol * size
        distance = jnp.minimum(jnp.abs(lane.x - lower), jnp.abs(upper - lane.x))
        near_bound = jnp.minimum(100 * self.rtol, 1e-3) * jnp.maximum(distance, 0.1 * travel) + 1e-14 * size
        # No step would be short enough for a state that leaves its bound, or meets a jump of the field.
        is_followed = (distance > _VANISHED) & (lane.dt > 1e-11 * jnp.abs(lane.t))
        allowed = jnp.where(is_followed, jnp.minimum(allowed, near_bound), allowed)
        return Origin(lane.t, lane.x, lane.rate, h, 1 / allowed)

    def trial(self, origin: Origin) -> Trial:
        lower, upper = self.system.bounds(self.p)

        def project(x: jax.Array) -> jax.Array:
            """Onto a bound that it has reached from within, or passed by no more than the error allowed."""
            is_below = (x < lower + _VANISHED) | (x < lower)
            at_lower = is_below & (x < origin.x) & (origin.x >= lower) & ((lower - x) * origin.weights < 10)
            at_upper = (x > upper) & (origin.x <= upper) & ((x - upper) * origin.weights < 10)
            return jnp.where(at_lower, lower, jnp.where(at_upper, upper, x))

        trial = try_step(self.solver, self.field, origin, project)
        inside = project(trial.x)
        push = origin.h * self.field(inside, origin.t + origin.h)
        is_carried_out = ((trial.x < inside) & (push < 0)) | ((trial.x > inside) & (push > 0))
        return trial._replace(x=jnp.where(is_carried_out, trial.x, inside))

    def error_ratio(self, origin: Origin, trial: Trial) -> jax.Array:
        """The error over the error allowed. It is infinite where the step met an undefined field."""
        ratio = jnp.max(jnp.abs(trial.error) * origin.weights)
        if self.system.depends_on_time:
            # A jump of the forcing cannot be placed more finely than time itself.
            is_shortest = jnp.abs(origin.h) <= 1e-14 * jnp.abs(origin.t)
            was_calm = jnp.max(jnp.abs(origin.h * origin.rate) * origin.weights) <= 1
            ratio = jnp.where(is_shortest & was_calm, 0.0, ratio)
        return jnp.where(jnp.isfinite(jnp.sum(trial.error + trial.x + trial.rate)), ratio, jnp.inf)

    def concluded(
        self, lane: Lane, origin: Origin, trial: Trial, ratio: jax.Array, stop: Any
    ) -> tuple[Lane, jax.Array]:
        """The lane after the trial, and whether that was accepted."""
        is_due = (lane.health == Health.RUNNING.value) & (lane.t != stop)
        is_accepted = is_due & (ratio <= 1)
        arrives = jnp.abs(stop - lane.t) <= lane.dt
        dt = jnp.minimum(jnp.abs(origin.h) * self._growth(ratio), _LONGEST_STEP)
        # A step cut short to arrive says nothing against a longer one.
        dt = jnp.where(arrives & is_accepted, jnp.maximum(dt, lane.dt), dt)
        stalled = jnp.where(dt <= 1e-13 * jnp.abs(lane.t), lane.stalled + 1, 0)
        blows_up = is_accepted & (jnp.max(jnp.abs(trial.x * trial.rate)) > 1e250)
        health = jnp.where(stalled > _MOST_STALLED_STEPS, Health.FAILED.value, Health.RUNNING.value)
        is_stiff = jnp.where(trial.is_stiff & ~arrives, 1.0, 0.0)
        stepped = Lane(
            t=jnp.where(is_accepted, jnp.where(arrives, stop, lane.t + origin.h), lane.t),
            x=jnp.where(is_accepted, trial.x, lane.x),
            rate=jnp.where(is_accepted, trial.rate, lane.rate),
            dt=jnp.where(is_due, dt, lane.dt),
            steps=jnp.where(is_due, lane.steps + 1, lane.steps),
            stalled=jnp.where(is_due, stalled, lane.stalled),
            stiffness=jnp.where(is_accepted, 0.98 * lane.stiffness + 0.02 * is_stiff, lane.stiffness),
            health=jnp.where(is_due, jnp.where(blows_up, Health.DIVERGED.value, health), lane.health),
        )
        return stepped, is_accepted

    def _growth(self, ratio: jax.Array) -> jax.Array:
        """About ``0.85 * ratio ** (-1 / order)``, from square roots: on a CPU `pow` does not vectorise."""
        root = jnp.sqrt(jnp.sqrt(jnp.sqrt(jnp.sqrt(jnp.clip(ratio, 1e-20, 1e20)))))
        growth = 0.85 / root ** max(16 // error_order(self.solver), 1)
        return jnp.clip(growth, 0.1, 5.0)
