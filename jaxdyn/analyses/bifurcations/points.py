"""Batches of points on equilibrium branches and bifurcation curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Points:
    """One row a point. Rows of the same `path` are adjacent and in order along it.

    Attributes:
        z: The states, then the swept parameters.
        vectors: The critical vectors ``(point, state, vector)`` of the extended system.
        block: How the Jacobian acts on them.
        tangent: The direction of the path, of any length.
        room: Positive while the point counts: one column for each bound, and one for a Hopf
            point's eigenvalues being imaginary.
    """

    z: np.ndarray
    vectors: np.ndarray
    block: np.ndarray
    tangent: np.ndarray
    room: np.ndarray
    path: np.ndarray
    converged: np.ndarray

    @classmethod
    def at(cls, z: np.ndarray, n_states: int) -> "Points":
        """Guesses of equilibria, each on a path of its own."""
        count = len(z)
        vectors, block = np.zeros((count, n_states, 0)), np.zeros((count, 0, 0))
        room = np.ones((count, 2 * n_states + 1))
        return cls(z, vectors, block, np.zeros_like(z), room, np.arange(count), np.zeros(count, bool))

    @classmethod
    def join(cls, parts: Sequence["Points"]) -> "Points":
        filled = [vars(part).values() for part in parts if len(part)]
        return cls(*map(np.concatenate, zip(*filled, strict=True))) if filled else parts[0]

    @classmethod
    def numbered(cls, paths: Sequence["Points"]) -> "Points":
        """Single paths, joined and numbered from 0."""
        return cls.join(paths).but(path=np.repeat(np.arange(len(paths)), list(map(len, paths))))

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, rows: Any) -> "Points":
        return Points(*(column[rows] for column in vars(self).values()))

    def but(self, **columns: np.ndarray) -> "Points":
        return Points(**vars(self) | columns)

    def put(self, rows: np.ndarray, others: "Points") -> None:
        for column, values in zip(vars(self).values(), vars(others).values(), strict=True):
            column[rows] = values

    def copy(self) -> "Points":
        return self[np.arange(len(self))]

    @property
    def is_valid(self) -> np.ndarray:
        return self.room.min(axis=1) > 0

    @property
    def segments(self) -> np.ndarray:
        """The rows that have a next one on their path."""
        return np.flatnonzero(self.path[1:] == self.path[:-1])

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last row of each path."""
        changes = np.flatnonzero(np.diff(self.path, prepend=-1, append=-1))
        return changes[:-1], changes[1:] - 1

    def split(self) -> list["Points"]:
        return [self[first : last + 1] for first, last in zip(*self.ends, strict=True)]
