"""One trajectory by `diffrax.diffeqsolve`, for use under `jax.jvp`, `jit` and `vmap`."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp

from jaxdyn.numerics.integration.solvers import solvers_for
from jaxdyn.numerics.system import System


def trajectory(
    system: System,
    x: jax.Array,
    p: jax.Array,
    times: jax.Array,
    *,
    rtol: float = 1e-8,
    atol: float = 1e-10,
    max_steps: int = 4096,
    solver: Any = "explicit",
) -> jax.Array:
    """States ``(time, state)`` from `x` at ``times[0]``. They are NaN from a failure on.

    `max_steps` holds between two times.
    """
    term = diffrax.ODETerm(lambda t, state, parameters: system.field(state, parameters, t))

    # One solve for each interval, because `SaveAt(ts=...)` would leave a host callback in the program.
    def to_next_time(carry: Any, interval: Any) -> Any:
        state, is_sound = carry
        solution = diffrax.diffeqsolve(
            term,
            solvers_for(solver)[0],
            interval[0],
            jnp.where(is_sound, interval[1], interval[0]),
            None,
            state,
            p,
            stepsize_controller=diffrax.PIDController(rtol=rtol, atol=atol),
            adjoint=diffrax.ForwardMode(),
            max_steps=max_steps,
            throw=False,
        )
        is_sound &= solution.result == diffrax.RESULTS.successful
        state = jnp.where(is_sound, solution.ys[0], state)
        return (state, is_sound), state * jnp.where(is_sound, 1.0, jnp.nan)

    _, later = jax.lax.scan(to_next_time, (x, jnp.array(True)), (times[:-1], times[1:]))
    return jnp.concatenate([x[None], later])
