"""Exact numbers of positive equilibria, from polynomials that the engine never sees."""

import numpy as np


def _real_roots(coefficients):
    """Of monic polynomials (..., degree), NaN where complex; and whether two of them nearly coincide."""
    degree = coefficients.shape[-1]
    companion = np.zeros((*coefficients.shape, degree)) + np.eye(degree, k=-1)
    companion[..., 0, :] = -coefficients
    roots = np.linalg.eigvals(companion)
    gaps = np.abs(roots[..., :, None] - roots[..., None, :]) + np.eye(degree)
    return np.where(roots.imag == 0, roots.real, np.nan), gaps.min(axis=(-1, -2)) < 1e-6


def _meshed(model, grid):
    axes = {name: values for name, values in grid.items() if np.ndim(values)}
    return model.parameters | grid | dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))


def leafhopper_counts(model, grid):
    """The counts, and which cells are within rounding of a bifurcation."""
    r1, r2, k1, k2, a, c, m = map(_meshed(model, grid).get, ("r1", "r2", "kappa1", "kappa2", "a", "c", "m"))
    coefficients = np.broadcast_arrays(
        2 * a - r1 / k1,
        a**2 - 2 * a * r1 / k1 + m * (c * m + r2) / (k1 * k2),
        a * (m * r2 - a * r1 * k2) / (k1 * k2),
    )
    roots, is_double = _real_roots(np.stack(coefficients, axis=-1))
    return (roots > 0).sum(axis=-1), is_double | (np.abs(roots) < 1e-11).any(axis=-1)


def mosquito_counts(model, grid):
    """Roots N of (N - u)(1 + u)(mu2 + xi2 N) = b u, with u = (1 + N)(mu1 + xi1 N) and 0 < u < N."""
    b, mu1, xi1, mu2, xi2 = np.broadcast_arrays(
        *map(_meshed(model, grid).get, ("b", "mu1", "xi1", "mu2", "xi2"))
    )
    u = [mu1, mu1 + xi1, xi1]
    product = [1.0]
    for factor in ([-u[0], 1 - u[1], -u[2]], [1 + u[0], u[1], u[2]], [mu2, xi2]):
        product = [
            sum(x * y for i, x in enumerate(product) for j, y in enumerate(factor) if i + j == power)
            for power in range(len(product) + len(factor) - 1)
        ]
    for power, term in enumerate(u):
        product[power] = product[power] - b * term
    total, is_double = _real_roots(np.stack(product[-2::-1], axis=-1) / product[-1][..., None])
    wild = (1 + total) * (mu1[..., None] + xi1[..., None] * total)
    return ((wild > 0) & (wild < total)).sum(axis=-1), is_double
