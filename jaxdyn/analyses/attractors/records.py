"""What the search keeps for each cell and each start. The last axis of every array runs over them."""

import dataclasses
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np


class Status(IntEnum):
    NOT_COMPUTED = 0
    OK = 1
    NOT_SETTLED = 2
    DIVERGED = 3
    LEFT_BOUNDS = 4
    SOLVER_FAILED = 5
    NOT_ISOLATED = 6
    INVALID_BOUNDS = 7


class Kind(IntEnum):
    EMPTY = 0
    EQUILIBRIUM = 1
    CYCLE = 2
    QUASIPERIODIC = 3
    CHAOTIC = 4


@dataclass
class Table:
    """Arrays of the same length along their last axis, indexed together."""

    def __len__(self) -> int:
        return next(iter(vars(self).values())).shape[-1]

    def __getitem__(self, index: np.ndarray) -> Self:
        index = np.flatnonzero(index) if index.dtype == bool else index
        return dataclasses.replace(self, **{name: rows.take(index, -1) for name, rows in vars(self).items()})

    def __setitem__(self, index: np.ndarray, other: Self) -> None:
        self.put(index, **vars(other))

    def put(self, index: np.ndarray, **values: Any) -> None:
        for name, value in values.items():
            getattr(self, name)[..., index] = value


@dataclass
class Cells(Table):
    p: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    #: A typical size of each state.
    scale: np.ndarray
    #: ``(slot, state, cell)``, and for each the real part of its leading eigenvalue.
    equilibria: np.ndarray
    leading: np.ndarray
    #: How near, in units of `scale`, a trajectory must come to be sure to end there. NaN if unstable.
    radius: np.ndarray


@dataclass
class Walkers(Table):
    """Trajectories that have not yet settled."""

    start: np.ndarray
    cell: np.ndarray
    x: np.ndarray
    rate: np.ndarray
    dt: np.ndarray
    #: The box of the last lap.
    low: np.ndarray
    high: np.ndarray
    #: How near its start the next lap must return, as a share of that box, for a cycle to be sought.
    reach: np.ndarray
    is_stiff: np.ndarray


@dataclass
class Fates(Table):
    """Where trajectories end. The status is NOT_COMPUTED while that is open, and OK on an attractor."""

    status: np.ndarray
    kind: np.ndarray
    state: np.ndarray
    low: np.ndarray
    high: np.ndarray
    period: np.ndarray
    lyapunov: np.ndarray

    @classmethod
    def open(cls, n_states: int, count: int) -> Self:
        flags = (np.zeros(count, "int8") for _ in range(2))
        shapes = [(n_states, count)] * 3 + [(count,)] * 2
        return cls(*flags, *(np.full(shape, np.nan) for shape in shapes))

    @property
    def is_open(self) -> np.ndarray:
        return self.status == Status.NOT_COMPUTED

    def decide(self, where: np.ndarray, status: Status, **values: Any) -> None:
        """Close the open fates `where`. Arrays among `values` run over all fates."""
        index = np.flatnonzero(where & self.is_open)
        chosen = {name: value[..., index] if np.ndim(value) else value for name, value in values.items()}
        self.put(index, status=status, **chosen)

    def rest(self, where: np.ndarray, state: np.ndarray, leading: np.ndarray) -> None:
        self.decide(
            where, Status.OK, kind=Kind.EQUILIBRIUM, state=state, low=state, high=state, lyapunov=leading
        )


def orbit_size(low: np.ndarray, high: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The lengths against which distances on an orbit are measured: its box, with no side flat."""
    scale = np.maximum(scale, np.maximum(np.abs(low), np.abs(high)))
    extent = high - low
    return extent + scale * (0.05 * (extent / scale).max(axis=0) + 1e-13)
