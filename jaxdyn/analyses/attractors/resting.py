"""Verdicts on trajectories that have reached a known equilibrium, or have stopped moving."""

import numpy as np

from jaxdyn.analyses.attractors.records import Cells, Fates, Status
from jaxdyn.analyses.attractors.starts import linearised, nearest_equilibrium
from jaxdyn.numerics.integration.laps import Lap
from jaxdyn.numerics.system import System


def record_captures(fates: Fates, cells: Cells, x: np.ndarray) -> None:
    """Close the fates of those within the sure basin of a stable equilibrium."""
    state, leading, radius = nearest_equilibrium(cells, x, np.isfinite(cells.radius))
    fates.rest((np.abs(x - state) <= radius * cells.scale).all(axis=0), state, leading)


def stood_still(cells: Cells, lap: Lap) -> np.ndarray:
    return (lap.high - lap.low <= 1e-8 * np.abs(lap.lane.x) + 1e-10 * cells.scale).all(axis=0)


def record_standstills(fates: Fates, system: System, cells: Cells, lap: Lap, first: np.ndarray) -> None:
    """Judge those that stood still for a whole lap by their eigenvalues, against the lap's duration.

    So a slow passage by a saddle, or by the ghost of a fold, stays open. `first` is where each started.
    """
    x, duration = lap.lane.x, lap.lane.t
    is_still = fates.is_open & stood_still(cells, lap)
    if not is_still.any():
        return
    jacobians = np.moveaxis(linearised(system, x[:, is_still], cells.p[:, is_still])[1], -1, 0)
    # An infinite slope, as of a square root at 0, acts like a very steep one, but only at a root.
    steepest = np.where(lap.lane.rate[:, is_still].any(axis=0), 0, 1e100)[:, None, None]
    jacobians = np.where(np.isinf(jacobians), np.sign(jacobians) * steepest, np.nan_to_num(jacobians))
    eigenvalues = np.linalg.eigvals(jacobians)
    leading, fastest = np.full((2, len(fates)), np.nan)
    leading[is_still], fastest[is_still] = eigenvalues.real.max(axis=1), np.abs(eigenvalues).max(axis=1)

    is_neutral = np.abs(leading) <= 1e-12 * fastest
    attracts = ~is_neutral & (leading * duration < -20)
    has_ended = is_neutral & ((fastest * duration > 1e7) | (duration > 1e100))
    listed, listed_leading, _ = nearest_equilibrium(cells, x, np.isfinite(cells.equilibria[:, 0]))
    is_listed = (np.abs(x - listed) <= 1e-5 * cells.scale).all(axis=0)
    # A start on a centre or a degenerate source stays there too: only an arrival shows attraction.
    has_arrived = has_ended & (np.abs(x - first) > 1e-5 * cells.scale).any(axis=0)
    fates.rest(is_listed & (attracts | has_arrived), listed, listed_leading)
    fates.rest(attracts, x, leading)
    fates.decide(has_ended, Status.NOT_ISOLATED)
    # By now any departure that a float can hold would have shown: it lies on the stable manifold.
    fates.decide(~is_neutral & (leading * duration > 1000), Status.NOT_SETTLED)
