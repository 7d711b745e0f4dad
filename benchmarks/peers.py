"""Other ways to count equilibria over a grid: independent multi-starts in each cell."""

from collections.abc import Callable

import numba
import numpy as np
from scipy.stats import qmc


def sobol_starts(n_states: int, count: int) -> np.ndarray:
    """Points of the unit cube."""
    return qmc.Sobol(n_states, seed=0).random(count)


def numba_multistart(linearize: Callable, n_states: int) -> Callable:
    """Compile ``count(parameters, lower, upper, starts)``: the distinct roots in each cell's box.

    ``linearize(x, p, rates, jacobian)`` is compiled by Numba and fills its last two arguments.
    The cells run along the first axis, and on all cores.
    """

    @numba.njit(inline="always", error_model="numpy")
    def solve_in_place(matrix, right):
        for column in range(n_states):
            pivot = column
            for row in range(column + 1, n_states):
                if abs(matrix[row, column]) > abs(matrix[pivot, column]):
                    pivot = row
            if pivot != column:
                right[column], right[pivot] = right[pivot], right[column]
                for other in range(column, n_states):
                    matrix[column, other], matrix[pivot, other] = matrix[pivot, other], matrix[column, other]
            matrix[column, column] = 1 / matrix[column, column]
            for row in range(column + 1, n_states):
                factor = matrix[row, column] * matrix[column, column]
                right[row] -= factor * right[column]
                for other in range(column + 1, n_states):
                    matrix[row, other] -= factor * matrix[column, other]
        for row in range(n_states - 1, -1, -1):
            for other in range(row + 1, n_states):
                right[row] -= matrix[row, other] * right[other]
            right[row] *= matrix[row, row]

    @numba.njit(parallel=True, error_model="numpy", fastmath={"contract", "arcp", "reassoc"})
    def count(parameters, lower, upper, starts):
        counts = np.zeros(len(parameters), np.int64)
        for cell in numba.prange(len(parameters)):
            p, low, width = parameters[cell], lower[cell], upper[cell] - lower[cell]
            weight = 1 / width
            x, step, jacobian = np.empty(n_states), np.empty(n_states), np.empty((n_states, n_states))
            roots, n_roots = np.empty((64, n_states)), 0
            for start in range(len(starts)):
                for i in range(n_states):
                    x[i] = low[i] + width[i] * starts[start, i]
                size = 1.0
                for _ in range(30):
                    linearize(x, p, step, jacobian)
                    solve_in_place(jacobian, step)
                    size = 0.0
                    for i in range(n_states):
                        x[i] -= step[i]
                        size += abs(step[i]) * weight[i]
                    if not size > 1e-11:
                        break
                is_new = size <= 1e-11 and n_roots < len(roots)
                for i in range(n_states):
                    is_new = is_new and -1e-9 * width[i] <= x[i] - low[i] <= width[i]
                for known in range(n_roots):
                    distance = 0.0
                    for i in range(n_states):
                        distance += abs(roots[known, i] - x[i]) * weight[i]
                    is_new = is_new and distance > 1e-8
                if is_new:
                    roots[n_roots] = x
                    n_roots += 1
            counts[cell] = n_roots
        return counts

    return count


def _distinct(roots: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> int:
    """How many of a cell's `roots`, NaN where a start failed, are distinct and in its box."""
    places = (roots - lower) / (upper - lower)
    places = places[((places >= -1e-9) & (places <= 1)).all(axis=1)]
    is_repeat = np.tril(np.abs(places[:, None] - places).sum(axis=2) < 1e-7, -1).any(axis=1)
    return int((~is_repeat).sum())


def scipy_multistart(linearize: Callable, parameters, lower, upper, starts) -> np.ndarray:
    from scipy.optimize import fsolve

    size = starts.shape[1]

    def evaluated(x, p):
        rates, jacobian = np.empty(size), np.empty((size, size))
        linearize(x, p, rates, jacobian)
        return rates, jacobian

    def root(start, p):
        x, _, status, _ = fsolve(
            lambda x: evaluated(x, p)[0],
            start,
            fprime=lambda x: evaluated(x, p)[1],
            xtol=1e-11,
            full_output=True,
        )
        return x if status == 1 else np.full(size, np.nan)

    return np.array(
        [
            _distinct(np.array([root(start, p) for start in low + (high - low) * starts]), low, high)
            for p, low, high in zip(parameters, lower, upper, strict=True)
        ]
    )


def optimistix_multistart(field: Callable) -> Callable:
    """Like `numba_multistart`, for a JAX ``field(x, p)``."""
    import jax
    import jax.numpy as jnp
    import optimistix

    def root(start, p):
        solver = optimistix.Newton(rtol=1e-10, atol=1e-10)
        solution = optimistix.root_find(field, solver, start, p, max_steps=50, throw=False)
        return jnp.where(solution.result == optimistix.RESULTS.successful, solution.value, jnp.nan)

    every_root = jax.jit(jax.vmap(jax.vmap(root, (0, None))))

    def count(parameters, lower, upper, starts):
        with jax.enable_x64(True):
            roots = np.asarray(every_root(lower[:, None] + (upper - lower)[:, None] * starts, parameters))
        return np.array([_distinct(*cell) for cell in zip(roots, lower, upper, strict=True)])

    return count
