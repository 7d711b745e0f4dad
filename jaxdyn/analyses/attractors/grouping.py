"""Gathers the fates of each cell's starts into its distinct attractors."""

import numpy as np

from jaxdyn.analyses.attractors.records import Cells, Fates, Kind, Status, orbit_size
from jaxdyn.engine.run import Arrays

#: By kind: how far the boxes of two orbits on one attractor may differ, as a share of their size.
_BOX_TOLERANCE = np.array([0, 0, 2e-3, 0.05, 0.2])
_PERIOD_TOLERANCE = 1e-3


def gathered(fates: Fates, cells: Cells, cell: np.ndarray, weight: np.ndarray) -> tuple[Arrays, np.ndarray]:
    """The variables of each cell, and each start's slot or -1. `weight` is a start's share of the basins."""
    attractors, home, member = _distinct(fates, cells, cell)
    order = np.lexsort((*attractors.low[::-1], attractors.kind, home))
    slot = np.empty(len(home), int)
    slot[order] = np.arange(len(home)) - np.searchsorted(home[order], home[order])
    has_one = member >= 0
    values = {
        "attractor_type": attractors.kind,
        "attractor_state": attractors.state,
        "attractor_min": attractors.low,
        "attractor_max": attractors.high,
        "attractor_period": attractors.period,
        "attractor_lyapunov": attractors.lyapunov,
        "basin_fraction": np.bincount(member[has_one], weight[has_one], len(home)).astype(float),
    }
    variables = {"n_attractors": np.bincount(home, minlength=len(cells)).astype("int16")}
    for name, rows in values.items():
        shape = (len(cells), slot.max(initial=0) + 1, *rows.shape[:-1])
        variables[name] = np.full(shape, np.nan if rows.dtype.kind == "f" else 0, rows.dtype)
        variables[name][home, slot] = rows.T
    variables["attractors_status"] = _status(fates.status, cell, len(cells))
    return variables, np.append(slot, -1)[member]


def _distinct(fates: Fates, cells: Cells, cell: np.ndarray) -> tuple[Fates, np.ndarray, np.ndarray]:
    """The attractors, the cell of each, and each start's attractor or -1."""
    leader = np.full(len(cell), -1)
    due = np.flatnonzero(fates.status == Status.OK)
    # The simplest kind leads, since its verdict is the surest.
    due = due[np.lexsort((fates.kind[due], cell[due]))]
    while due.size:
        first = due[np.searchsorted(cell[due], cell[due])]
        is_same = (first == due) | _are_alike(fates[due], fates[first], cells.scale[:, cell[due]])
        leader[due[is_same]] = first[is_same]
        due = due[~is_same]
    leaders = np.unique(leader[leader >= 0])
    member = np.where(leader >= 0, np.searchsorted(leaders, leader), -1)
    attractors = fates[leaders]
    # Each orbit saw only a part of an irregular attractor, so their measurements are pooled.
    pooled = np.flatnonzero((leader >= 0) & (fates.kind[leader] >= Kind.QUASIPERIODIC))
    np.minimum.at(attractors.low.T, member[pooled], fates.low.T[pooled])
    np.maximum.at(attractors.high.T, member[pooled], fates.high.T[pooled])
    np.maximum.at(attractors.kind, member[pooled], fates.kind[pooled])
    count, total = (np.bincount(member[pooled], w, len(leaders)) for w in (None, fates.lyapunov[pooled]))
    attractors.lyapunov = np.where(count > 0, total / count, attractors.lyapunov)
    return attractors, cell[leaders], member


def _are_alike(one: Fates, other: Fates, scale: np.ndarray) -> np.ndarray:
    # Weak chaos, or a very long cycle, and a torus that fills the same box are one attractor.
    is_of_a_kind = (
        (one.kind == other.kind) | (one.kind == Kind.QUASIPERIODIC) | (other.kind == Kind.QUASIPERIODIC)
    )
    share = np.where(other.kind <= Kind.CYCLE, _BOX_TOLERANCE[other.kind], _BOX_TOLERANCE[one.kind])
    allowed = share * orbit_size(other.low, other.high, scale) + 1e-7 * np.abs(other.high) + 1e-9 * scale
    distance = np.maximum(np.abs(one.low - other.low), np.abs(one.high - other.high))
    differs_in_period = np.abs(one.period - other.period) > _PERIOD_TOLERANCE * other.period
    return is_of_a_kind & (distance <= allowed).all(axis=0) & ~differs_in_period


def _status(status: np.ndarray, cell: np.ndarray, n_cells: int) -> np.ndarray:
    """OK if every start reached an attractor, or else the commonest fate of those that did not."""
    counts = np.bincount(cell * len(Status) + status, minlength=n_cells * len(Status)).reshape(n_cells, -1)
    counts[:, Status.OK] = 0
    return np.where(counts.any(axis=1), counts.argmax(axis=1), Status.OK).astype("int8")
