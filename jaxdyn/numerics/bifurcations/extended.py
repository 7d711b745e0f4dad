"""The extended systems that define equilibria, folds, Hopf points and branch points, linearised.

A fold and a Hopf point are one system: J V = V L for an orthonormal V of one or two columns, and a
block L of trace 0. It is regular at a Bogdanov-Takens point, past which det L < 0 marks a neutral
saddle. A branch point is where a left vector annuls the derivatives by states and parameters alike.
That system is overdetermined, and consistent only where a symmetry or an invariant face makes it so.
"""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from jaxdyn.numerics.bifurcations.algebra import Singular, apply, dot, largest, most_neutral_pair, norm, unit


class Kind(StrEnum):
    EQUILIBRIUM = "equilibrium"
    FOLD = "fold"
    HOPF = "hopf"
    BRANCH_POINT = "branch_point"


_TRACELESS = np.array([[[1.0, 0], [0, -1]], [[0, 1], [0, 0]], [[0, 0], [1, 0]]])


@dataclass(frozen=True)
class Local:
    """The field near some points, with each state and free parameter measured in its `size`.

    Attributes:
        rates: ``(point, state)``.
        first: Derivatives by the states and then the free parameters, ``(point, state, variable)``.
        second: ``(point, state, variable, variable)``.
        bounds: ``(point, lower or upper, state)``, not scaled.
        is_finite: Where it is not, the derivatives hold 0.
    """

    rates: np.ndarray
    first: np.ndarray
    second: np.ndarray
    size: np.ndarray
    bounds: np.ndarray
    is_finite: np.ndarray

    @property
    def jacobian(self) -> np.ndarray:
        return self.first[:, :, : self.rates.shape[1]]

    @property
    def state_size(self) -> np.ndarray:
        return self.size[:, : self.rates.shape[1]]

    @cached_property
    def speed(self) -> np.ndarray:
        """How large the Jacobian is here or one size away: what a small eigenvalue is small against."""
        return largest(self.jacobian) + largest(self.second[:, :, : self.rates.shape[1]]) + 1e-100

    def hessian_along(self, left: np.ndarray) -> np.ndarray:
        """The second derivatives of ``left @ field``."""
        return np.einsum("pi,piab->pab", left, self.second)

    def scaled(self, kind: Kind, vectors: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Critical vectors in these units and orthonormal, with the block that goes with them."""
        size = self.state_size[:, :, None]
        return _orthonormal(vectors * size if kind is Kind.BRANCH_POINT else vectors / size, block)

    def unscaled(self, kind: Kind, vectors: np.ndarray) -> np.ndarray:
        size = self.state_size[:, :, None]
        return vectors / size if kind is Kind.BRANCH_POINT else vectors * size


def critical_vectors(kind: Kind, local: Local) -> tuple[np.ndarray, np.ndarray]:
    """A first guess of the vectors and the block, from the eigenvalues nearest to being critical."""
    jacobian = local.jacobian
    values, vectors = np.linalg.eig(jacobian.mT if kind is Kind.BRANCH_POINT else jacobian)
    chosen = most_neutral_pair(values) if kind is Kind.HOPF else np.abs(values).argmin(axis=1)[:, None]
    vectors = np.take_along_axis(vectors, chosen[:, None], axis=2)
    block = np.zeros((len(values), *chosen.shape[1:] * 2))
    basis = np.linalg.qr(vectors.real + vectors.imag).Q
    if kind is Kind.HOPF:
        block = basis.mT @ jacobian @ basis
        block -= np.trace(block, axis1=1, axis2=2)[:, None, None] / 2 * np.eye(2)
    return basis, block


def linearized(kind: Kind, local: Local, basis: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, ...]:
    """The matrix and residual of Newton's method. The unknowns are the variables, then `updated`'s."""
    if kind is Kind.BRANCH_POINT:
        return _branch_point_system(local, basis[:, :, 0])
    count, n, width = local.first.shape
    k = basis.shape[2]
    matrix = np.zeros((count, n + n * k + k * k, width + n * k + 3 * (k == 2)))
    residual = np.zeros(matrix.shape[:2])
    matrix[:, :n, :width], residual[:, :n] = local.first, local.rates
    mismatch = local.jacobian @ basis - basis @ block
    for column in range(k):
        rows, own = slice(n + n * column, 2 * n + n * column), width + n * column
        residual[:, rows] = mismatch[:, :, column]
        matrix[:, rows, :width] = apply(local.second[..., :n], basis[:, None, :, column])
        matrix[:, rows, own : own + n] = local.jacobian
        gauge = n + n * k + k * column
        matrix[:, gauge : gauge + k, own : own + n] = basis.mT
    if k == 2:
        coupling = block.mT[:, :, None, :, None] * np.eye(n)[:, None]
        matrix[:, n : 3 * n, width:-3] -= coupling.reshape(count, 2 * n, 2 * n)
        by_block = -(basis[:, None] @ _TRACELESS).transpose(0, 3, 2, 1)
        matrix[:, n : 3 * n, -3:] = by_block.reshape(count, 2 * n, 3) * local.speed[:, None, None]
    matrix[:, : n + n * k] /= local.speed[:, None, None]
    return matrix, residual / local.speed[:, None]


def updated(local: Local, basis: np.ndarray, block: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, ...]:
    """The vectors and the block after a step in the unknowns that follow the variables."""
    count, n, k = basis.shape
    if k == 2:
        block = block + (step[:, -3:] * local.speed[:, None] @ _TRACELESS.reshape(3, 4)).reshape(count, 2, 2)
    return basis + step[:, : n * k].reshape(count, k, n).mT, block


def is_branch_point(local: Local, left: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Whether a least-squares solution of the branch-point system, known to `error`, solves it."""
    level = _level(local, left)
    is_root = np.abs(dot(left, local.rates)) <= (1e-12 + 100 * error**2) * level
    return is_root & (largest(apply(local.first.mT, left)) <= (1e-7 + 10 * error) * level)


def is_crossing(local: Local, null: Singular) -> np.ndarray:
    """Whether the parameters move the zero eigenvalue. Some equilibria are singular for all values."""
    return largest(_reduced_hessian(local, null)[:, 1:]) > 1e-11 * local.speed


def is_unfolded(local: Local, null: Singular) -> np.ndarray:
    """Whether a singular equilibrium is a fold, and not a branch point within rounding."""
    push = largest(apply(local.first.mT, null.left)[:, null.left.shape[1] :])
    hessian = _reduced_hessian(local, null)
    # How far off the push would vanish, and by how much the equation would fail there.
    distance = push / (largest(hessian[:, 1:]) + 1e-6 * push + 1e-300)
    level = _level(local, null.left)
    return distance**2 * (np.abs(hessian[:, 0, 0]) + distance * level) > 1e-12 * level


def rotation(local: Local, block: np.ndarray) -> np.ndarray:
    """Positive where the block's eigenvalues are imaginary beyond doubt, and smooth through 0."""
    squares = np.maximum((block**2).sum(axis=(1, 2)), 1e-300)
    return (determinant(block) - (1e-10 * local.speed) ** 2) / squares - 1e-13


def determinant(block: np.ndarray) -> np.ndarray:
    return block[:, 0, 0] * block[:, 1, 1] - block[:, 0, 1] * block[:, 1, 0]


def _reduced_hessian(local: Local, null: Singular) -> np.ndarray:
    """That of the one equation to which the field reduces, in the null direction and the parameters."""
    count, n, width = local.first.shape
    frame = np.zeros((count, width, width - n + 1))
    frame[:, :n, 0], frame[:, :n, 1:] = null.right, -null.inverse @ local.first[:, :, n:]
    frame[:, n:, 1:] = np.eye(width - n)
    return frame.mT @ local.hessian_along(null.left) @ frame


def _level(local: Local, left: np.ndarray) -> np.ndarray:
    """The size of the terms of ``left @ field``."""
    return dot(
        np.abs(left), np.maximum(np.abs(local.first).max(axis=2), np.abs(local.second).max(axis=(2, 3)))
    )


def _branch_point_system(local: Local, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count, n, width = local.first.shape
    matrix = np.zeros((count, n + width + 1, width + n))
    matrix[:, :n, :width] = local.first
    matrix[:, n:-1, :width] = local.hessian_along(left)
    matrix[:, n:-1, width:] = local.first.mT
    matrix /= local.speed[:, None, None]
    matrix[:, -1, width:] = left
    residual = np.concatenate([local.rates, apply(local.first.mT, left), np.zeros((count, 1))], axis=1)
    return matrix, residual / local.speed[:, None]


def _orthonormal(vectors: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gram-Schmidt, which unlike Householder's method keeps each vector's sign."""
    if vectors.shape[2] < 2:
        return unit(vectors.mT).mT, block
    first, second = unit(vectors[:, :, 0]), vectors[:, :, 1]
    overlap = dot(first, second)
    second = second - overlap[:, None] * first
    lengths = norm(vectors[:, :, 0]), norm(second)
    triangle, adjugate = np.zeros((2, len(block), 2, 2))
    triangle[:, 0, 0], triangle[:, 0, 1], triangle[:, 1, 1] = lengths[0], overlap, lengths[1]
    adjugate[:, 0, 0], adjugate[:, 0, 1], adjugate[:, 1, 1] = lengths[1], -overlap, lengths[0]
    block = triangle @ block @ adjugate / np.maximum(lengths[0] * lengths[1], 1e-300)[:, None, None]
    return np.stack([first, unit(second)], axis=2), block
