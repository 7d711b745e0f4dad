"""Verdicts on trajectories that keep turning and never close: chaos and quasiperiodicity."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jaxdyn.analyses.attractors.records import Cells, Fates, Kind, Status, Table, orbit_size
from jaxdyn.numerics.integration.laps import RESCALING, Course, Lap

#: Turns before a trajectory carries a tangent, and in the lap on which a verdict rests.
TURNS_BEFORE_MEASURING, _TURNS_FOR_A_VERDICT = 100, 300
#: The logarithm of a tangent's growth in a lap: more than regular motion gives, and no more than it may.
CHAOTIC_GROWTH, _REGULAR_GROWTH = 20.0, 3.0


@dataclass
class Evidence(Table):
    """What the last whole linearised lap of each start showed."""

    tangent: np.ndarray
    low: np.ndarray
    high: np.ndarray
    growth: np.ndarray
    duration: np.ndarray

    @classmethod
    def none(cls, n_states: int, count: int) -> Self:
        return cls(*np.full((3, n_states, count), np.nan), *np.full((2, count), np.nan))

    def first_tangent(self, course: Course) -> np.ndarray:
        """A unit tangent to start a lap with. The last one is already aligned."""
        generic = np.cos(np.arange(len(course.x)))[:, None] / course.metric
        tangent = np.where(np.abs(self.tangent).max(axis=0) > 0, self.tangent, generic)
        return tangent / np.abs(tangent * course.metric).max(axis=0)


def measured(course: Course, lap: Lap) -> Evidence:
    assert lap.variation is not None
    tangent = lap.variation.tangent
    growth = (
        np.log(np.abs(tangent * course.metric).max(axis=0)) + np.log(RESCALING) * lap.variation.rescalings
    )
    return Evidence(tangent, lap.low, lap.high, growth, lap.lane.t)


def judge_wandering(cells: Cells, course: Course, lap: Lap, before: Evidence, now: Evidence) -> Fates:
    """The fates on which two laps in a row agree."""
    assert lap.variation is not None
    low, high = np.minimum(before.low, now.low), np.maximum(before.high, now.high)
    shift = np.maximum(np.abs(now.low - before.low), np.abs(now.high - before.high))
    change = (shift / orbit_size(low, high, cells.scale)).max(axis=0)
    exponent = (before.growth + now.growth) / (before.duration + now.duration)
    disagreement = np.abs(now.growth / now.duration - before.growth / before.duration)
    is_long = (lap.turns >= _TURNS_FOR_A_VERDICT) & (lap.returns == 0)
    is_chaotic = np.minimum(before.growth, now.growth) > CHAOTIC_GROWTH
    is_chaotic &= is_long & (disagreement < 0.3 * exponent) & (change < 0.2)
    is_regular = np.maximum(np.abs(before.growth), np.abs(now.growth)) < _REGULAR_GROWTH
    is_regular &= is_long & (course.reach > 0) & (change < 0.01)

    height = now.high - cells.lower
    dies_out = (height > 0) & (height < 1e-6 * cells.scale) & (height < 0.1 * (before.high - cells.lower))
    state, low, high = (np.where(dies_out, cells.lower, x) for x in (lap.lane.x, low, high))
    fates = Fates.open(*state.shape)
    # Where volumes do not shrink, as in a Hamiltonian system, nothing attracts.
    keeps_volume = lap.variation.expansion > -1e-3 * lap.turns
    fates.decide((is_chaotic | is_regular) & keeps_volume, Status.NOT_ISOLATED)
    for where, kind in ((is_chaotic, Kind.CHAOTIC), (is_regular, Kind.QUASIPERIODIC)):
        fates.decide(where, Status.OK, kind=kind, state=state, low=low, high=high, lyapunov=exponent)
    return fates
