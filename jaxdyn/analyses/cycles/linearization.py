"""The linearised collocation equations of a batch of orbits, solved up to two degrees of freedom."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from jaxdyn.analyses.cycles.meshes import speeds
from jaxdyn.analyses.cycles.orbits import Change, Orbits, transformed
from jaxdyn.engine.devices import lanes_per_batch
from jaxdyn.engine.kernel import Kernel
from jaxdyn.engine.threads import in_batches
from jaxdyn.numerics.cycles import collocation
from jaxdyn.numerics.cycles.collocation import (
    POINTS,
    POINTS_PER_FRAME,
    SEGMENT,
    TO_SLOPES,
    Condensed,
    Frame,
    Linearization,
)
from jaxdyn.numerics.system import System

_linearized = Kernel(collocation.linearized)
_condensed = Kernel(collocation.condensed)

# Not a power of two, which would map every row to the same lines of the cache.
_SEGMENTS_PER_BATCH = 97
# How much a stretch of the mesh costs, against a change of the values by one scale.
_STRETCH_WEIGHT = 0.3


def field_at(system: System, points: np.ndarray, frame: Frame) -> Linearization:
    """The field and its derivatives at `points`, ``(state, point, frame)``. The last two axes carry over."""
    n_states, n_points, _ = points.shape
    padded = points[:, np.minimum(np.arange(POINTS_PER_FRAME), n_points - 1)]
    size = lanes_per_batch(_SEGMENTS_PER_BATCH)

    def one_batch(lanes: tuple[np.ndarray, Frame]) -> Linearization:
        flat = _linearized(system, *lanes)
        return Linearization(*(leaf.reshape(*leaf.shape[:-1], -1, size)[..., :n_points, :] for leaf in flat))

    return in_batches(
        one_batch, (padded.reshape(n_states, len(POINTS), SEGMENT, -1).swapaxes(0, 1), frame), size
    )


def condense(system: System, orbits: Orbits, scale: np.ndarray, is_closed: bool = True) -> Condensed:
    """Every segment's forms. An orbit that is not closed ends where its last polynomial does."""
    following = orbits.values[0][:, orbits.next]
    if not is_closed:
        following[:, orbits.last] = orbits.end
    owner = np.repeat(np.arange(len(orbits)), orbits.counts // SEGMENT)

    def by_segment(array: np.ndarray) -> np.ndarray:
        return array.reshape(*array.shape[:-1], -1, SEGMENT).swapaxes(-1, -2)

    def one_batch(lanes: Any) -> Condensed:
        points, following, durations, scale, frame = lanes
        return _condensed(points, following, durations, scale, _linearized.on_device(system, points, frame))

    frame = Frame(*(leaf[:, owner] for leaf in orbits.frame))
    lanes = (*map(by_segment, (orbits.values, following, orbits.durations)), scale[:, owner], frame)
    return in_batches(one_batch, lanes, lanes_per_batch(_SEGMENTS_PER_BATCH))


def solutions(orbits: Orbits, segments: Condensed, ends: np.ndarray) -> tuple[Change, np.ndarray]:
    """A Newton correction stacked with two directions along which it may vary; and the error of the mesh.

    `ends`, ``(orbit, state, column)``, are forms in the first and last node of the whole orbit. A
    condition on the phase is added. The error is the trivial multiplier less 1. It is found as the
    change of period that a shift in time needs, which no other multiplier can swamp.
    """
    lengths = orbits.counts // SEGMENT
    links, phases = np.moveaxis(segments.link, -1, 0), segments.phase.T
    unknowns = np.empty((len(links), 4, links.shape[-1]))
    for length in np.unique(lengths):
        chosen = np.flatnonzero(lengths == length)
        owned = orbits.first[chosen, None] // SEGMENT + np.arange(length)
        unknowns[owned] = _between_segments(links[owned], phases[owned], ends[chosen])
    values = _within_segments(segments, unknowns[:, :3].transpose(1, 2, 0).copy()) * orbits.spread(
        orbits.scale
    )
    shared = unknowns[orbits.first // SEGMENT, :, -4:-1].T
    at_fixed_parameters = np.cross(shared[1, 1:], shared[2, 1:], axis=0)
    slip = np.sum(shared[0, 1:] * at_fixed_parameters, axis=0) / at_fixed_parameters[2]
    overlap_of_shift = orbits.total(speeds(orbits) ** 2 * orbits.durations) / orbits.period
    plane = Change(values, orbits.spread(shared[0, :3]), shared[1:, :3].swapaxes(0, 1))
    return plane, np.abs(slip) * overlap_of_shift


def _within_segments(segments: Condensed, unknowns: np.ndarray) -> np.ndarray:
    """The change at every point, from unknowns ``(solution, column, segment)``."""
    nodes = np.einsum("iscg,kcg->ksig", segments.nodes, unknowns)
    local = np.concatenate([nodes, np.repeat(unknowns[:, -4:, None], SEGMENT, axis=2)], axis=1)
    stages = np.einsum("pscig,kcig->kpsig", segments.stages, local) + nodes[:, None]
    values = np.concatenate([nodes[:, None], stages], axis=1)
    return values.swapaxes(-1, -2).reshape(*values.shape[:3], -1)


def _between_segments(links: np.ndarray, phases: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Each segment's unknowns in the correction, the two directions and a shift in time of unit overlap.

    The orbits have equally many segments.
    """
    size, length, n_states, _ = links.shape
    n_nodes = (length + 1) * n_states
    shared = n_nodes + np.arange(4)
    own = n_states * np.arange(length)[:, None] + np.arange(2 * n_states)
    columns = np.concatenate([own, np.tile(shared, (length, 1))], axis=1)
    matrix = np.zeros((size, n_nodes + 1, n_nodes + 4))
    matrix[:, own[:, :n_states, None], columns[:, None]] = links
    matrix[:, -1 - n_states : -1, np.concatenate([own[0, :n_states], columns[-1, n_states:]])] = ends
    matrix[:, -1, : n_nodes - n_states] = phases[..., :n_states].reshape(size, -1)
    matrix[:, -1, n_states:n_nodes] += phases[..., n_states:-4].reshape(size, -1)
    matrix[:, -1, n_nodes:] = phases[..., -4:].sum(axis=1)
    is_finite = np.isfinite(matrix.sum(axis=(1, 2)))
    matrix[~is_finite] = 0
    null = np.linalg.qr(matrix[:, :-1].swapaxes(1, 2), mode="complete").Q[..., -4:].swapaxes(1, 2)
    # Turned so that only the first has a constant, and only the first two overlap with a shift in time.
    turn, sizes = np.linalg.qr(
        np.concatenate([null[..., -1:], null @ matrix[:, -1, :, None]], -1), "complete"
    )
    particular, shift, *directions = (turn.swapaxes(1, 2) @ null).swapaxes(0, 1)
    shift = shift / sizes[:, 1, 1:]
    correction = (particular - sizes[:, 0, 1:] * shift) / np.where(
        is_finite[:, None], sizes[:, 0, :1], np.nan
    )
    return np.stack([correction, *directions, shift], axis=1)[..., columns].swapaxes(1, 2)


def with_moving_mesh(orbits: Orbits, change: Change) -> Change:
    """The same change to first order, with as much as is cheap of it done by moving the nodes in time.

    A front that arrives earlier changes the values at fixed times abruptly, and the durations of
    the intervals before it smoothly. So Newton's method and extrapolation reach much farther.
    """
    durations = orbits.durations / orbits.spread(orbits.period)
    slopes = transformed(TO_SLOPES, orbits.values) / durations
    weighted = slopes[0] / orbits.spread(orbits.scale**2)
    pull = np.sum(weighted * _change_of_shape(orbits, change.values[:, 0], durations), axis=1)
    advance = _solve_ring(orbits, np.sum(weighted * slopes[0], axis=0), _STRETCH_WEIGHT / durations**2, pull)
    gain = advance[:, orbits.next] - advance
    along = advance[:, None] + POINTS[:, None] * gain[:, None]
    return Change(change.values - along[:, :, None] * slopes, change.stretch - gain / durations, change.drift)


def _change_of_shape(orbits: Orbits, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Without what only moves or rescales a state: that is linear already."""
    swing = orbits.values[0] - orbits.spread(orbits.total(orbits.values[0] * weights))
    gain = orbits.total(nodes * (swing * weights)) / (
        orbits.total(swing**2 * weights) + 1e-12 * orbits.scale**2
    )
    return nodes - orbits.spread(orbits.total(nodes * weights)) - orbits.spread(gain) * swing


def _solve_ring(orbits: Orbits, diagonal: np.ndarray, springs: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve for nodes that are each tied to the next of their orbit by a spring.

    The spring that closes each ring is left out of one long tridiagonal system, and put back by
    Sherman and Morrison's formula.
    """
    # All orbits share the system, so one that is not finite, or not definite, must be kept out of it.
    is_sound = orbits.spread(np.isfinite(orbits.total(diagonal + springs + right.sum(axis=0))))
    springs = np.where(is_sound, springs, 0.0)
    closing = np.zeros_like(springs)
    closing[orbits.first] = np.sqrt(springs[orbits.last])
    closing[orbits.last] = -closing[orbits.first]
    springs[orbits.last] = 0
    diagonal = np.where(is_sound, diagonal, 0.0) + (springs + np.roll(springs, 1)) * (1 + 1e-14) + 1e-3
    columns = np.vstack([np.where(is_sound, right, 0.0), closing])
    solved = lapack.dptsv(diagonal, -springs[:-1], columns.T)[2].T
    overlaps = orbits.total(solved * closing)
    return solved[:-1] - solved[-1] * orbits.spread(overlaps[:-1] / (1 + overlaps[-1]))
