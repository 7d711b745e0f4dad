"""Derivatives of the field over many lanes, by forward mode alone, so that any model has them."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.numerics.system import System


def two_derivatives(system: System, z: jax.Array, p: jax.Array, *, swept: tuple[int, ...]) -> jax.Array:
    """The field, its derivatives and the bounds at ``z = (*states, *swept parameters)``, lane last.

    Returns ``(lane, row, state)``. The rows are the field, the lower and upper bounds, each first
    derivative, and each second derivative in the order of `np.triu_indices`.
    """
    n, (width, n_lanes) = system.n_states, z.shape

    def parameters(point: jax.Array) -> jax.Array:
        return p.at[np.array(swept)].set(point[n:])

    field = jax.vmap(lambda point: system.field(point[:n], parameters(point)), -1, -1)
    # Each pair of directions is a lane of its own: this traces in half the time of nested jacfwd.
    first, second = np.triu_indices(width)
    u, v = (jnp.tile(np.eye(width)[:, index], (1, n_lanes)) for index in (first, second))
    values, slopes = jax.jvp(lambda at: jax.jvp(field, (at,), (u,)), (jnp.repeat(z, len(first), 1),), (v,))
    rates, once, twice = (part.T.reshape(n_lanes, -1, n) for part in (values[0], *slopes))
    bounds = jax.vmap(lambda point: jnp.stack(system.bounds(parameters(point))), -1)(z)
    return jnp.concatenate([rates[:, :1], bounds, once[:, :width], twice], axis=1)


def last_taylor_coefficient(system: System, curve: jax.Array, p: jax.Array) -> jax.Array:
    """The coefficient of t^k in the field along ``sum(curve[j] * t**j for j in 0..k)``, lane last."""
    order = len(curve) - 1

    def along(t: jax.Array) -> jax.Array:
        x = curve[-1]
        for coefficient in curve[-2::-1]:
            x = coefficient + t * x
        return jax.vmap(system.field, -1, -1)(x, p)

    def derivative(function: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
        return lambda t: jax.jvp(function, (t,), (jnp.ones(()),))[1]

    nested: Callable[..., jax.Array] = along
    for _ in range(order):
        nested = derivative(nested)
    return nested(jnp.zeros(())) / math.factorial(order)
