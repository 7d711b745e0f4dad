"""The distinct cycles found at the nodes of a lattice, and what went wrong there."""

from enum import IntEnum

import numpy as np

from jaxdyn.analyses.cycles.lattice import Lattice
from jaxdyn.analyses.cycles.meshes import extremes
from jaxdyn.analyses.cycles.multipliers import distance_from_one, fold_test
from jaxdyn.analyses.cycles.orbits import Orbits

#: A cycle with a multiplier this close to 1 cannot be told from one of a family, or from an equilibrium.
NEUTRAL = 1e-8


class Status(IntEnum):
    """Of several causes, a cell reports the first."""

    NOT_COMPUTED = 0
    OK = 1
    NOT_ISOLATED = 2
    EQUILIBRIA_UNKNOWN = 3
    NEAR_BIFURCATION = 4
    TOO_MANY_CYCLES = 5
    NOT_CONVERGED = 6
    BRANCH_LOST = 7
    INACCURATE = 8


class Findings:
    """`low` and `high` are each cycle's extremes. `traced` has a row for each axis of the lattice."""

    def __init__(self, lattice: Lattice, none: Orbits) -> None:
        self.lattice, self.cycles = lattice, none
        self.node = np.empty(0, int)
        self.low = self.high = np.empty((none.n_states, 0))
        self.traced = np.empty((len(lattice.ticks), 0), bool)
        self._causes = np.zeros((len(Status), lattice.size), bool)

    def flag(self, nodes: np.ndarray, cause: Status | np.ndarray) -> None:
        self._causes[cause, nodes] = True

    @property
    def status(self) -> np.ndarray:
        return np.where(self._causes.any(axis=0), self._causes.argmax(axis=0), Status.OK).astype("int8")

    def add(self, cycles: Orbits) -> None:
        """Keep those that are new. Each counts as traced along its first free parameter."""
        node = self.lattice.node(cycles.frame.parameters)
        is_neutral = ~(distance_from_one(cycles.facts.multipliers) > NEUTRAL)
        self.flag(node[is_neutral], Status.NEAR_BIFURCATION)
        cycles, node = cycles[~is_neutral], node[~is_neutral]
        low, high = extremes(cycles)
        traced = np.array(list(self.lattice.ticks), int)[:, None] == cycles.frame.free[0]
        self.cycles = Orbits.joined([self.cycles, cycles])
        self.node, self.traced = np.concatenate([self.node, node]), np.hstack([self.traced, traced])
        self.low, self.high = np.hstack([self.low, low]), np.hstack([self.high, high])
        original = self._originals()
        np.logical_or.at(self.traced.T, original, self.traced.T.copy())
        self.keep(original == np.arange(len(original)))

    def keep(self, mask: np.ndarray) -> None:
        self.cycles, self.node, self.traced = self.cycles[mask], self.node[mask], self.traced[:, mask]
        self.low, self.high = self.low[:, mask], self.high[:, mask]

    def _originals(self) -> np.ndarray:
        """For each cycle, the first that is the same. The two cycles of a fold differ in a multiplier."""
        order, original = np.argsort(self.node, kind="stable"), np.arange(len(self.node))
        side, period = np.sign(fold_test(self.cycles.facts.multipliers)), self.cycles.period
        extent = self.high - self.low
        slack = 1e-3 * extent + 1e-6 * extent.max(axis=0, initial=0)
        for distance in range(1, np.bincount(self.node, minlength=1).max()):
            one, other = order[:-distance], order[distance:]
            apart = np.maximum(
                np.abs(self.low[:, one] - self.low[:, other]), np.abs(self.high[:, one] - self.high[:, other])
            )
            is_same = (self.node[one] == self.node[other]) & (side[one] == side[other])
            is_same &= np.all(apart <= slack[:, one], axis=0) & (
                np.abs(period[one] / period[other] - 1) < 1e-3
            )
            original[other[is_same]] = original[one[is_same]]
        return original
