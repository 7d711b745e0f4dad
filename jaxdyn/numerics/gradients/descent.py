"""One start's descent within a box, by any optax optimizer, over ground that may be undefined.

Each step costs one evaluation. A trial that is undefined, or no better, is taken back and tried
nearer, so that all starts advance together with no line search to wait for.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

_FIRST_RADIUS, _RESTART_RADIUS, _LARGEST_RADIUS = 0.1, 1e-4, 1.0
# A gradient this much smaller than at the start counts as 0.
_FLAT = 1e-5


class Outcome(IntEnum):
    MAX_STEPS = 0
    CONVERGED = 1
    VANISHED = 2
    STALLED = 3
    UNDEFINED_START = 4
    INFEASIBLE = 5


class Probe(NamedTuple):
    """The objective at a point. `detail` is kept with it; `gauss_newton` takes it as the curvature."""

    point: Any
    value: Any
    gradient: Any
    detail: Any


class Search(NamedTuple):
    """`trial` is to be evaluated next. `outcome` is ``MAX_STEPS`` for as long as the search runs."""

    current: Probe
    rejected: Probe
    trial: Any
    radius: Any
    #: The optimizer's state before it saw `current`, and after.
    memory: Any
    next_memory: Any
    restarted_at: Any
    typical_slope: Any
    n_steps: Any
    outcome: Any


def quasi_newton() -> optax.GradientTransformationExtraArgs:
    """L-BFGS that starts afresh where the ground curves downward or a bound comes into play."""
    lbfgs = optax.scale_by_lbfgs()

    def update(gradient: Any, state: Any, params: Any = None, *, radius: Any, **_: Any) -> tuple[Any, Any]:
        is_convex = (params - state.params) @ (gradient - state.updates) > 0
        is_useful = (state.count > 0) & is_convex & jnp.all((gradient == 0) == (state.updates == 0))
        uphill, state = lbfgs.update(gradient, _choose(is_useful, state, lbfgs.init(params)), params)
        return jnp.where(is_useful, -uphill, _steepest(gradient, radius)), state

    return optax.GradientTransformationExtraArgs(lbfgs.init, update)


def gauss_newton() -> optax.GradientTransformationExtraArgs:
    """Levenberg and Marquardt's step, with the least damping that keeps it within the radius."""

    def update(gradient: Any, state: Any, params: Any = None, *, radius: Any, detail: Any) -> tuple[Any, Any]:
        is_free = gradient != 0
        curvature = jnp.where(is_free & is_free[:, None], detail, 0.0) * (1 + 1e-10 * np.eye(len(gradient)))
        dampings = jnp.linalg.norm(gradient) / radius * 3.0 ** -np.arange(32)
        steps = jax.vmap(lambda d: -jnp.linalg.solve(curvature + d * np.eye(len(gradient)), gradient))(
            dampings
        )
        n_within = jnp.sum(jnp.cumprod(jnp.linalg.norm(steps, axis=1) <= radius))
        return steps[jnp.maximum(n_within - 1, 0)], state

    return optax.GradientTransformationExtraArgs(optax.init_empty_state, update)


def begin(probe: Probe, optimizer: Any) -> Search:
    """A search that any defined `probe` improves."""
    nowhere = probe._replace(value=jnp.float64(np.inf), gradient=jnp.zeros_like(probe.gradient))
    memory, zero, running = optimizer.init(probe.point), jnp.float64(0), jnp.int64(Outcome.MAX_STEPS)
    radius, far = jnp.float64(_FIRST_RADIUS / 2), probe.point + np.inf
    return Search(nowhere, nowhere, probe.point, radius, memory, memory, far, zero, jnp.int64(0), running)


def advance(
    search: Search, probe: Probe, limits: tuple[Any, Any], tolerance: Any, optimizer: Any, is_monotone: bool
) -> Search:
    """Take in the `probe` of the trial, and choose the next one. `is_monotone` refuses steps uphill."""
    judged = _proposed(_judged(search, probe, is_monotone), limits, optimizer)
    current = judged.current
    is_at_rest = ~(jnp.linalg.norm(judged.trial - current.point) > tolerance)
    if is_monotone:
        # Stale memory can halt a search too, so it ends only when a fresh start gets no further.
        restarts = is_at_rest & (jnp.linalg.norm(current.point - judged.restarted_at) > 100 * tolerance)
        fresh = judged._replace(
            memory=optimizer.init(current.point),
            radius=jnp.maximum(_RESTART_RADIUS, 100 * tolerance),
            trial=current.point,
            next_memory=optimizer.init(current.point),
            restarted_at=current.point,
        )
        judged, is_at_rest = _choose(restarts, fresh, judged), is_at_rest & ~restarts
    else:
        is_flat = jnp.linalg.norm(_unblocked(current, limits)) <= 0.1 * _FLAT * judged.typical_slope
        is_at_rest = is_flat | (judged.radius < tolerance)
    outcome = jnp.where(is_at_rest, _diagnosis(judged, limits), Outcome.MAX_STEPS)
    outcome = jnp.where(jnp.isinf(current.value), Outcome.UNDEFINED_START, outcome)
    return _choose(search.outcome == Outcome.MAX_STEPS, judged._replace(outcome=outcome), search)


def _judged(search: Search, probe: Probe, is_monotone: bool) -> Search:
    step = probe.point - search.current.point
    gain, promise = search.current.value - probe.value, -search.current.gradient @ step
    slope, length = jnp.linalg.norm(probe.gradient), jnp.linalg.norm(step)
    is_defined = jnp.isfinite(probe.value) & jnp.isfinite(slope)
    accepts = is_defined & ((gain > 1e-4 * promise) | (length == 0) | (not is_monotone))
    is_poor = (gain < 0.1 * promise) & (length > 0) & is_monotone
    grown = jnp.minimum(2 * search.radius, _LARGEST_RADIUS)
    is_sample = is_defined & (search.n_steps < 2)
    return search._replace(
        current=_choose(accepts, probe, search.current),
        rejected=_choose(accepts, search.rejected, probe),
        memory=_choose(accepts, search.next_memory, search.memory),
        radius=jnp.where(accepts, jnp.where(is_poor, length / 2, grown), length / 4),
        typical_slope=jnp.maximum(search.typical_slope, jnp.where(is_sample, slope, 0.0)),
        n_steps=search.n_steps + 1,
    )


def _proposed(search: Search, limits: tuple[Any, Any], optimizer: Any) -> Search:
    point, radius, gradient = search.current.point, search.radius, _unblocked(search.current, limits)
    step, memory = optax.with_extra_args_support(optimizer).update(
        gradient, search.memory, point, radius=radius, detail=search.current.detail
    )
    step = jnp.where(jnp.all(jnp.isfinite(step)), step, _steepest(gradient, radius))
    step = optax.projections.projection_l2_ball(jnp.where(gradient == 0, 0.0, step), radius)
    trial = optax.projections.projection_box(optax.apply_updates(point, step), *limits)
    # Cut short by a bound, a step may turn uphill. The steepest one never does.
    is_bent = jnp.any(trial != point + step) & (gradient @ (trial - point) >= 0)
    steepest = jnp.clip(point + _steepest(gradient, jnp.linalg.norm(step)), *limits)
    return search._replace(trial=jnp.where(is_bent, steepest, trial), next_memory=memory)


def _diagnosis(search: Search, limits: tuple[Any, Any]) -> jax.Array:
    """Why no step helps. At the bottom of a kink, a blend of the gradients on its two sides is 0."""
    current, rejected, flat = search.current, search.rejected, _FLAT * search.typical_slope
    here, there = _unblocked(current, limits), _unblocked(rejected._replace(point=current.point), limits)
    blend = jnp.clip(here @ (here - there) / jnp.sum((here - there) ** 2), 0, 1)
    is_continuous = jnp.abs(rejected.value - current.value) <= 100 * flat
    is_kink = is_continuous & (jnp.linalg.norm(here + blend * (there - here)) <= flat)
    is_adjacent = jnp.linalg.norm(rejected.point - current.point) < _RESTART_RADIUS
    return jnp.select(
        [(jnp.linalg.norm(here) <= flat) | (is_adjacent & is_kink), is_adjacent & jnp.isnan(rejected.value)],
        [Outcome.CONVERGED.value, Outcome.VANISHED.value],
        Outcome.STALLED.value,
    )


def _unblocked(probe: Probe, limits: tuple[Any, Any]) -> jax.Array:
    """The gradient, without the parts that press against a bound."""
    is_blocked = jnp.where(probe.gradient > 0, probe.point <= limits[0], probe.point >= limits[1])
    return jnp.where(is_blocked, 0.0, probe.gradient)


def _steepest(gradient: jax.Array, length: Any) -> jax.Array:
    return jnp.where(gradient == 0, 0.0, -length * gradient / jnp.linalg.norm(gradient))


def _choose(condition: Any, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), first, second)
