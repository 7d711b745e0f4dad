"""Linear algebra on stacks of small NumPy matrices. One singular matrix never spoils the others."""

import numpy as np

_RIDGE = 1e-11


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", left, right)


def norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(vectors.conj(), vectors).real)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(norm(vectors), 1e-300)[..., None]


def largest(stack: np.ndarray) -> np.ndarray:
    """The largest magnitude in each item."""
    return np.abs(stack).max(axis=tuple(range(1, stack.ndim)), initial=0.0)


def solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve for the columns of `right`; by least squares where a matrix is tall or singular."""
    if matrices.shape[1] > matrices.shape[2]:
        return _least_squares(matrices, right)
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(matrices).sign == 0
        solution = np.linalg.solve(np.where(singular[:, None, None], np.eye(len(right[0])), matrices), right)
        solution[singular] = _least_squares(matrices[singular], right[singular])
        return solution


def _least_squares(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    width = matrices.shape[2]
    ridge = _RIDGE * (largest(matrices) + 1e-100)[:, None, None] * np.eye(width, width + right.shape[2])
    augmented = np.concatenate([np.concatenate([matrices, right], axis=2), ridge], axis=1)
    triangle = np.asarray(np.linalg.qr(augmented, mode="r"))
    return np.linalg.solve(triangle[:, :width, :width], triangle[:, :width, width:])


class Singular:
    """The null spaces of matrices that have rank n - 1, or nearly.

    Attributes:
        left, right: Unit null vectors. Their outer product is a positive multiple of the adjugate,
            so their relative sign varies continuously, even through a double zero eigenvalue.
        inverse: The pseudo-inverse for rank n - 1.
        gap: The second smallest singular value.
    """

    def __init__(self, matrices: np.ndarray) -> None:
        u, values, vt = np.linalg.svd(matrices)
        self.left = u[:, :, -1] * np.sign(np.linalg.det(u @ vt))[:, None]
        self.right = vt[:, -1]
        self.gap = values[:, :-1].min(axis=1, initial=np.inf)
        reciprocal = 1 / np.where(values[:, :-1] > 0, values[:, :-1], np.inf)
        self.inverse = (vt[:, :-1].mT * reciprocal[:, None]) @ u[:, :, :-1].mT

    def turn(self, where: np.ndarray) -> None:
        """Reverse both null vectors of the chosen matrices."""
        sign = np.where(where, -1.0, 1.0)[:, None]
        self.left, self.right = sign * self.left, sign * self.right


def other_eigenvalues(matrices: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The eigenvalues outside a left or right invariant subspace.

    They stay accurate where they collide with one inside it, as those of the whole matrix do not.
    """
    if basis.shape[2]:
        complement = np.linalg.qr(basis, mode="complete").Q[:, :, basis.shape[2] :]
        matrices = complement.mT @ matrices @ complement
    return np.linalg.eigvals(matrices)


def pair_sums(eigenvalues: np.ndarray) -> np.ndarray:
    first, second = np.triu_indices(eigenvalues.shape[1], 1)
    return eigenvalues[:, first] + eigenvalues[:, second]


def most_neutral_pair(eigenvalues: np.ndarray) -> np.ndarray:
    """The positions ``(item, 2)`` of the two eigenvalues whose sum is nearest to 0."""
    pairs = np.transpose(np.triu_indices(eigenvalues.shape[1], 1))
    return pairs[np.abs(pair_sums(eigenvalues)).argmin(axis=1)]
