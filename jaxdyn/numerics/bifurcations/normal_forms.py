"""Normal-form coefficients in n dimensions, by reduction to the centre manifold.

Vectors have length 1 in the units of the `Local`. Every multilinear form above the second is read
from the Taylor series of the field along a curve, so no higher derivative tensor is ever built.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdyn.numerics.bifurcations.algebra import Singular, apply, dot, norm, solve, unit
from jaxdyn.numerics.bifurcations.extended import Local, determinant

#: Given the terms in t, ..., t^(k-1) of curves from the points, each ``(point, curve, state)``,
#: returns the field's term in t^k along them.
NextTerm = Callable[[list[np.ndarray]], np.ndarray]


def bilinear(local: Local, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """B(u, v). Either may hold the states alone, or the free parameters too."""
    return apply(apply(local.second[:, :, : u.shape[1], : v.shape[1]], v[:, None]), u)


def quadratic(local: Local, null: Singular) -> np.ndarray:
    """The fold's a, times ``<left, right>``: unlike a, it has no pole at a double zero."""
    return dot(null.left, bilinear(local, null.right, null.right)) / 2


def cubic(local: Local, null: Singular, next_term: NextTerm) -> np.ndarray:
    """The cusp's c where a = 0, times ``<left, right>``."""
    bend = -apply(null.inverse, bilinear(local, null.right, null.right)) / 2
    return dot(null.left, next_term([null.right[:, None], bend[:, None]])[:, 0])


def jordan_basis(null: Singular) -> tuple[np.ndarray, ...]:
    """q0, q1, p0, p1 at a double zero: J q1 = q0, p0 J = p1, and <pi, qj> is 1 or 0 as i = j or not."""
    q0, q1 = null.right, apply(null.inverse, null.right)
    p1 = null.left / dot(null.left, q1)[:, None]
    p0 = apply(null.inverse.mT, p1)
    return q0, q1, p0 - dot(p0, q1)[:, None] * p1, p1


def bogdanov_takens(local: Local, null: Singular) -> tuple[np.ndarray, np.ndarray]:
    """a and b of u' = v, v' = a u^2 + b u v."""
    q0, q1, p0, p1 = jordan_basis(null)
    square = bilinear(local, q0, q0)
    return dot(p1, square) / 2, dot(p0, square) + dot(p1, bilinear(local, q0, q1))


class Lyapunov(NamedTuple):
    """A Lyapunov coefficient, and the size of the terms that cancel in it."""

    value: np.ndarray
    scale: np.ndarray


class Hopf:
    """The critical pair of Hopf points: J q = i omega q, and `p` takes the part along q of a vector."""

    def __init__(self, local: Local, basis: np.ndarray, block: np.ndarray) -> None:
        self.local = local
        self.omega = np.sqrt(np.abs(determinant(block)))
        # Each column of L + i omega is an eigenvector of the block L.
        columns = (block + 1j * self.omega[:, None, None] * np.eye(2)).mT
        self.q = unit(apply(basis, columns[np.arange(len(block)), norm(columns).argmax(axis=1)]))
        count, n = self.q.shape
        bordered = np.zeros((count, n + 1, n + 1), complex)
        bordered[:, :n, :n], bordered[:, :n, n], bordered[:, n, :n] = self._shifted(1), self.q, self.q.conj()
        self._inverse = solve(bordered, np.broadcast_to(np.eye(n + 1, dtype=complex), bordered.shape))
        self.p = self._inverse[:, n, :n]

    def crossing_speeds(self) -> np.ndarray:
        """The derivative of the pair's real part by each free parameter, along the branch."""
        local, n = self.local, self.q.shape[1]
        shift = -solve(local.jacobian, local.first[:, :, n:])
        gradient = np.einsum("pi,piab,pa->pb", self.p, local.second[:, :, :n], self.q).real
        return apply(shift.mT, gradient[:, :n]) + gradient[:, n:]

    def lyapunov(self, next_term: NextTerm, count: int) -> list[Lyapunov]:
        """The first `count` of l1, l2, ...

        The centre manifold is the sum of h[j, k] z^j conj(z)^k. Along z = t exp(i angle), the
        field's term in t^d is a trigonometric polynomial, whose harmonics give each h of degree d.
        """
        h = {(1, 0): self.q, (0, 1): self.q.conj()}
        resonant: list[np.ndarray] = []
        found = []
        for degree in range(2, 2 * count + 2):
            angles = np.pi * np.arange(degree + 1) / (degree + 1)
            term = next_term([_on_rays(h, lower, angles) for lower in range(1, degree)])
            for k in range(degree // 2 + 1):
                j = degree - k
                forcing = np.exp(-1j * (j - k) * angles) @ term / len(angles)
                for m, c in enumerate(resonant[:k], 1):
                    if (j - m, k - m) != (0, 0):
                        forcing -= ((j - m) * c + (k - m) * c.conj())[:, None] * h[j - m, k - m]
                if j - k == 1:
                    resonant.append(dot(self.p, forcing))
                    bends = sum(norm(h[key]) for key in [(2, 0), (1, 1)]) ** (degree - 1)
                    scale = norm(self.p) * np.abs(term).max(axis=(1, 2)) / self.omega + bends
                    found.append(Lyapunov(resonant[-1].real / self.omega, scale))
                if degree <= 2 * count:
                    h[j, k] = self._response(j - k, forcing)
                    h[k, j] = h[j, k].conj()
        return found

    def _shifted(self, harmonic: int) -> np.ndarray:
        return 1j * harmonic * self.omega[:, None, None] * np.eye(self.q.shape[1]) - self.local.jacobian

    def _response(self, harmonic: int, forcing: np.ndarray) -> np.ndarray:
        if harmonic != 1:
            return solve(self._shifted(harmonic), forcing[:, :, None])[:, :, 0]
        response = apply(self._inverse[:, :-1, :-1], forcing)
        return response - dot(self.p, response)[:, None] * self.q


def _on_rays(h: dict[tuple[int, int], np.ndarray], degree: int, angles: np.ndarray) -> np.ndarray:
    """The centre manifold's term in t^degree along each ray."""
    phases = np.exp(1j * np.outer(angles, degree - 2 * np.arange(degree + 1)))
    return (phases @ np.stack([h[degree - k, k] for k in range(degree + 1)], axis=1)).real
