"""Trajectories whose derivatives are as accurate as they are.

Differentiating a solver's steps controls the error of the state alone. Near an equilibrium the steps
grow long and the derivative is then wrong. So the variational equation is integrated with the state.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.model import Model, Parameters
from jaxdyn.numerics.gradients.roots import typical_sizes
from jaxdyn.numerics.integration import differentiable
from jaxdyn.numerics.integration.solvers import solvers_for
from jaxdyn.numerics.system import System


class Control(NamedTuple):
    """How to step. `max_steps` holds between two times."""

    solver: Any
    rtol: float
    max_steps: int


def variational(system: System) -> System:
    """The system whose states, and whose parameters, are each followed by their tangents."""

    def halves(p: Parameters) -> list[jax.Array]:
        return jnp.split(jnp.array([p[name] for name in p], float), 2)

    def field(state: jax.Array, p: Parameters, t: jax.Array) -> jax.Array:
        primals, tangents = zip(jnp.split(state, 2), halves(p), strict=True)
        return jnp.concatenate(jax.jvp(lambda x, p: system.field(x, p, t), primals, tangents))

    def bounds(state: int, p: Parameters) -> tuple[jax.Array, jax.Array]:
        lower, upper = system.bounds(halves(p)[0])
        return lower[state], upper[state]

    states: dict[str, Any] = {f"x{i}": functools.partial(bounds, i) for i in range(system.n_states)}
    states |= {f"dx{i}": (-np.inf, np.inf) for i in range(system.n_states)}
    return System(Model(field, states, {f"p{i}": 0.0 for i in range(2 * system.n_parameters)}))


def trajectory(
    system: System, x: jax.Array, p: jax.Array, times: jax.Array, *, control: Control, atol: float | None
) -> jax.Array:
    """States ``(time, state)`` from `x` at ``times[0]``, differentiable in forward mode."""
    allowed = 0.01 * control.rtol * typical_sizes(x) if atol is None else jnp.full(x.shape, atol)
    first, *others = (control._replace(solver=solver) for solver in solvers_for(control.solver))
    states = _flow(system, first, x, p, times, allowed)
    for fallback in others:
        # Where the first solver got through, this one has no time to cover.
        has_failed = jnp.isnan(states[-1, 0])
        span = jnp.where(has_failed, times, times[0])
        states = jnp.where(has_failed, _flow(system, fallback, x, p, span, allowed), states)
    return states


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _flow(system: System, control: Control, x: Any, p: Any, times: Any, atol: Any) -> jax.Array:
    return differentiable.trajectory(system, x, p, times, atol=atol, **control._asdict())


@_flow.defjvp
def _flow_derivative(system: System, control: Control, primals: Any, tangents: Any) -> tuple[Any, Any]:
    (x, p, times, atol), (dx, dp, delays, _) = primals, tangents
    states = _flow(system, control, *primals)
    drift = jax.vmap(system.field, (0, None, 0))(states, p, times) * delays[:, None]
    start, parameters = jnp.concatenate([x, dx - drift[0]]), jnp.concatenate([p, dp])
    both = _flow(variational(system), control, start, parameters, times, jnp.tile(atol, 2))
    return states, both[:, len(x) :] + drift
