"""The fold and Hopf conditions as differentiable JAX functions of one point.

Each is square in its `unknowns` and one parameter, and regular at a generic point of its kind.
`reference` is a constant near the eigenvector, and fixes its length and phase.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxdyn.numerics.system import System


def fold_residual(system: System, unknowns: jax.Array, p: Any, reference: Any) -> jax.Array:
    """2n + 1 equations in ``unknowns = (x, v)``: an equilibrium with ``J v = 0``."""
    x, v = jnp.split(unknowns, 2)
    rates, image = jax.jvp(lambda state: system.field(state, p), (x,), (v,))
    return jnp.concatenate([rates, image, (reference @ v - 1)[None]])


def hopf_residual(system: System, unknowns: jax.Array, p: Any, reference: Any) -> jax.Array:
    """3n + 2 equations in ``unknowns = (x, u, v, omega)``: ``J (u + iv) = i omega (u + iv)``."""
    (x, u, v), omega = jnp.split(unknowns[:-1], 3), unknowns[-1]
    rates, jacobian = jax.linearize(lambda state: system.field(state, p), x)
    gauge = jnp.stack([reference @ u - 1, reference @ v])
    return jnp.concatenate([rates, jacobian(u) + omega * v, jacobian(v) - omega * u, gauge])
