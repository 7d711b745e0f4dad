"""Joins the roots of neighbouring cells along one axis into branches."""

from itertools import combinations, pairwise

import numpy as np

#: A root, as its cell and its slot.
Root = tuple[int, int]

# Beside a fold x goes as sqrt(p), so a step is up to 2.4 times the next, and the gap between the two
# ends is up to 2.4 times their last steps together. These leave room for curvature.
_JUMP_IN_STEPS = 8.0
_FOLD_GAP_IN_STEPS = 3.5
#: Shorter than this share of the picture, a link cannot mislead.
_INVISIBLE = 0.01


def join_branches(position: np.ndarray, states: np.ndarray) -> list[np.ndarray]:
    """The paths through `states` ``(cell, slot, state)``, each an array of ``(cell, slot)`` rows.

    `position` rises. A path goes straight through a crossing and turns back at a fold; a closed one
    ends with its first root.
    """
    roots = states[np.isfinite(states).all(-1)]
    if not roots.size:
        return []
    # The floor keeps the rounding noise of a constant state from counting as distance.
    span = np.maximum(np.ptp(roots, axis=0), 1e-6 * np.abs(roots).max(0))
    scaled = states / np.where(span > 0, span, 1)
    pieces = [piece for track in _tracks(position, scaled) for piece in _cut(track, position, scaled)]
    return [np.array(path) for path in _chained(pieces, _folds(pieces, scaled))]


def _tracks(position: np.ndarray, states: np.ndarray) -> list[list[Root]]:
    """Continue each track with the root nearest to where it was heading."""
    from scipy.optimize import linear_sum_assignment

    tracks: list[list[Root]] = []
    live: list[list[Root]] = []
    for cell, present in enumerate(np.isfinite(states).all(-1)):
        slots = np.flatnonzero(present).tolist()
        heading = np.array([_heading(track, position, states) for track in live])
        offsets = heading.reshape(-1, 1, states.shape[-1]) - states[cell, slots]
        # Not squared: that would rather shift every track by one than let one of them end.
        rows, columns = linear_sum_assignment(np.sqrt(np.linalg.norm(offsets, axis=-1)))
        continued = {slots[column]: live[row] for row, column in zip(rows, columns, strict=True)}
        live = [continued.get(slot, []) for slot in slots]
        tracks += [track for track in live if not track]
        for slot, track in zip(slots, live, strict=True):
            track.append((cell, slot))
    return tracks


def _heading(track: list[Root], position: np.ndarray, states: np.ndarray) -> np.ndarray:
    last = states[track[-1]]
    if len(track) < 2:
        return last
    cell = track[-1][0]
    before, here, ahead = position[cell - 1 : cell + 2]
    return last + (last - states[track[-2]]) * (ahead - here) / (here - before)


def _cut(track: list[Root], position: np.ndarray, states: np.ndarray) -> list[list[Root]]:
    """Split a track where one branch ended just as another began."""
    if len(track) < 3:
        return [track]
    cells, slots = np.transpose(track)
    steps = np.linalg.norm(np.diff(states[cells, slots], axis=0), axis=-1)
    speeds = np.pad(steps / np.diff(position[cells]), 1)
    jumps = (steps > _INVISIBLE) & (speeds[1:-1] > _JUMP_IN_STEPS * np.maximum(speeds[:-2], speeds[2:]))
    return [track[start:stop] for start, stop in pairwise([0, *np.flatnonzero(jumps) + 1, len(track)])]


def _folds(pieces: list[list[Root]], states: np.ndarray) -> dict[tuple[int, int], tuple[int, int]]:
    """Pairs the ends that meet. An end is a piece's number, and 0 for its first root or -1 for its last."""
    candidates = []
    for side, edge in ((0, 0), (-1, len(states) - 1)):
        loose = sorted((piece[side][0], i) for i, piece in enumerate(pieces) if piece[side][0] != edge)
        # A fold on a grid node is one root, which lengthens one of its two pieces by a cell.
        for (cell, i), (other_cell, j) in combinations(loose, 2):
            if other_cell - cell <= 1:
                gap = np.linalg.norm(states[pieces[i][side]] - states[pieces[j][side]])
                steps = sum(_end_step(pieces[k], side, states) for k in (i, j))
                if gap <= _FOLD_GAP_IN_STEPS * steps:
                    candidates.append((float(gap), (i, side), (j, side)))
    partners: dict[tuple[int, int], tuple[int, int]] = {}
    for _, end, other in sorted(candidates):
        if end not in partners and other not in partners:
            partners[end], partners[other] = other, end
    return partners


def _end_step(piece: list[Root], side: int, states: np.ndarray) -> float:
    pair = piece[:2] if side == 0 else piece[-2:]
    return float(np.linalg.norm(states[pair[0]] - states[pair[-1]]))


def _chained(pieces: list[list[Root]], partners: dict[tuple[int, int], tuple[int, int]]) -> list[list[Root]]:
    ends = [(i, side) for i in range(len(pieces)) for side in (0, -1)]
    paths, used = [], set()
    # Free ends come first, so that only a closed path is entered in its middle.
    for start in sorted(ends, key=partners.__contains__):
        path: list[Root] = []
        end: tuple[int, int] | None = start
        while end is not None and end[0] not in used:
            i, side = end
            used.add(i)
            path += pieces[i] if side == 0 else pieces[i][::-1]
            end = partners.get((i, -1 - side))
        if path:
            paths.append(path + path[:1] if end == start else path)
    return paths
