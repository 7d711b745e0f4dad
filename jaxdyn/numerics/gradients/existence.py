"""Tells where a derivative does not exist, whatever the units of the states and of time."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

# Rounding moves a double root, or splits a double eigenvalue, by about 1e-8 of its size.
_SAME_ROOT = 1e-7
_SAME_EIGENVALUE = 1e-6
_SAME_NUMBER = 1e-13


def uneven(count: int) -> np.ndarray:
    """Numbers between 1/2 and 1 with no pattern that a model's symmetry could share."""
    return 0.5 + 0.5 * (np.sqrt(np.arange(count) + 2.0) * np.e % 1)


def is_singular(
    residual: Callable[[jax.Array, jax.Array], jax.Array],
    root: jax.Array,
    p: jax.Array,
    solve: Callable[[jax.Array], jax.Array],
) -> jax.Array:
    """Whether the Jacobian, which `solve` inverts, cannot be told from a singular one.

    It cannot if its determinant changes markedly within the error of the root and of `p`.
    """
    jacobian = jax.jacfwd(residual)
    matrix = jacobian(root, p)
    softest = solve(uneven(len(root)) * (jnp.abs(matrix) @ jnp.abs(root)))
    reach = jnp.max(jnp.where(root == 0, 0.0, jnp.abs(softest / root)))
    rounding = jnp.where((root == 0) | (reach == 0), 0.0, softest * (_SAME_ROOT / reach))
    unconverged = 10 * solve(residual(root, p))
    nearby = jacobian(root + rounding + unconverged, p * (1 + _SAME_NUMBER * uneven(len(p))))
    change = jnp.sum(jnp.where(np.eye(len(root), dtype=bool), solve(nearby - matrix), 0.0))
    return ~jnp.all(jnp.isfinite(softest)) | (jnp.abs(change) > 0.25)


def leads_alone(real: jax.Array, imag: jax.Array) -> jax.Array:
    """Whether the first eigenvalue is simple, and none but its conjugate has the same real part."""
    size = jnp.abs(real[0]) + jnp.abs(imag[0])
    lag = jnp.abs(real[1:] - real[0])
    is_repeated = jnp.any(lag + jnp.abs(imag[1:] - imag[0]) <= _SAME_EIGENVALUE * size)
    n_level = jnp.sum(jnp.where(lag <= _SAME_NUMBER * size, 1.0, 0.0))
    return ~is_repeated & (n_level <= jnp.where(imag[0] == 0, 0.0, 1.0))
