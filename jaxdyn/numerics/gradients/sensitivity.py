"""Derivatives of known equilibria, and of their leading eigenvalues, by the implicit function theorem."""

import functools
from enum import IntEnum

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.numerics.gradients.existence import is_singular, leads_alone, uneven
from jaxdyn.numerics.lanes import over_lanes
from jaxdyn.numerics.linalg import factor, substitute
from jaxdyn.numerics.system import System


class GradientStatus(IntEnum):
    EMPTY = 0
    OK = 1
    SINGULAR = 2
    REPEATED_EIGENVALUE = 3
    NOT_SMOOTH = 4


def gradients(
    system: System,
    states: jax.Array,
    real: jax.Array,
    imag: jax.Array,
    axis_values: jax.Array,
    fixed: jax.Array,
    *,
    swept: tuple[int, ...],
    wrt: tuple[int, ...],
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The gradients ``(state, wrt, root)`` and ``(wrt, root)``, and a status for each root.

    States and eigenvalues are ``(n, root)``. The parameters are `fixed`, but for those at the
    positions `swept`, which come from `axis_values` ``(axis, root)``.
    """

    def one_root(x: jax.Array, real: jax.Array, imag: jax.Array, *values: jax.Array) -> tuple[jax.Array, ...]:
        p = [values[swept.index(i)] if i in swept else fixed[i] for i in range(len(fixed))]
        return _root_gradients(system, wrt, x, jnp.stack(p), real, imag)

    return over_lanes(one_root)(states, real, imag, *axis_values)


def _root_gradients(
    system: System, wrt: tuple[int, ...], x: jax.Array, p: jax.Array, real: jax.Array, imag: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    jacobian = system.jacobian(x, p)
    solve = functools.partial(substitute, factor(jacobian))
    of_state = -solve(_columns(jax.jacfwd(system.field, 1)(x, p), wrt))

    weights = _eigenvalue_weights(jacobian, real[0], imag[0])
    by_state, by_parameter = jax.jacfwd(lambda x, p: jnp.sum(weights * system.jacobian(x, p)), (0, 1))(x, p)
    # A state that stays on a bound contributes nothing, even where the curvature there is infinite.
    through_state = jnp.where(of_state == 0, 0.0, by_state[:, None] * of_state)
    of_eigenvalue = _columns(by_parameter, wrt) + jnp.sum(through_state, axis=0)

    is_empty, is_rough = jnp.isnan(x[0]), ~jnp.all(jnp.isfinite(jacobian))
    singular, alone = is_singular(system.field, x, p, solve), leads_alone(real, imag)
    exists = ~(is_empty | is_rough | singular)
    is_finite = jnp.isfinite(jnp.sum(of_state) + jnp.sum(of_eigenvalue))
    status = jnp.where(is_finite, float(GradientStatus.OK), float(GradientStatus.NOT_SMOOTH))
    for holds, cause in [
        (~alone, GradientStatus.REPEATED_EIGENVALUE),
        (singular, GradientStatus.SINGULAR),
        (is_rough, GradientStatus.NOT_SMOOTH),
        (is_empty, GradientStatus.EMPTY),
    ]:
        status = jnp.where(holds, float(cause), status)
    return _kept(exists, of_state), _kept(exists & alone, of_eigenvalue), status


def _columns(matrix: jax.Array, positions: tuple[int, ...]) -> jax.Array:
    return jnp.stack([matrix[..., position] for position in positions], axis=-1)


def _kept(exists: jax.Array, values: jax.Array) -> jax.Array:
    return jnp.where(exists & jnp.isfinite(values), values, jnp.nan)


def _eigenvalue_weights(matrix: jax.Array, real: jax.Array, imag: jax.Array) -> jax.Array:
    """The derivative of an eigenvalue's real part by each entry: Re(w vᵀ / wᵀv), for its eigenvectors.

    They come from inverse iteration, with each complex vector stored as its two real halves.
    """
    n = len(matrix)
    shifted, turn = matrix - real * np.eye(n), imag * np.eye(n)
    stages = factor(jnp.block([[shifted, turn], [-turn, shifted]]), skip_zero_pivots=True)
    # An exact eigenvalue leaves a pivot of 0, for which any tiny number serves.
    huge = 1e30 / (jnp.max(jnp.abs(matrix)) + 1e-100)
    stages = [s._replace(inverse_pivot=jnp.where(s.row[0] == 0, huge, s.inverse_pivot)) for s in stages]
    solve = functools.partial(substitute, stages)
    start = jnp.asarray(uneven(2 * n))
    solve_transposed = jax.linear_transpose(solve, start)

    def unit(vector: jax.Array) -> jax.Array:
        return vector * (1 / jnp.max(jnp.abs(vector)))

    # Each vector is the best possible start for the other. `left` is the conjugate of w.
    left = unit(solve_transposed(unit(solve(start)))[0])
    right = unit(solve(left))
    left = unit(solve_transposed(right)[0])
    turned = jnp.concatenate([-right[n:], right[:n]])
    along, across = left @ right, left @ turned
    right = (along * right + across * turned) * (1 / (along**2 + across**2))
    return jnp.outer(left[:n], right[:n]) + jnp.outer(left[n:], right[n:])
