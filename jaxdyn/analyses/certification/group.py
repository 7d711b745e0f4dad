"""The proof for groups of neighbouring cells: their roots exist, and there are no others."""

import jax
import numpy as np

from jaxdyn.analyses.certification.cells import (
    Cells,
    enclosed_roots,
    is_used,
    packing,
    take,
    with_rows,
    with_slots,
)
from jaxdyn.analyses.certification.tiles import group_size, leaves_in_order, tiles_of
from jaxdyn.engine.devices import lanes_per_batch
from jaxdyn.engine.kernel import Kernel
from jaxdyn.engine.threads import in_parallel
from jaxdyn.numerics.intervals.arithmetic import Interval, enclosing
from jaxdyn.numerics.proof.exclusion import Boxes, Progress, Tiles, beginning, branch_and_prune
from jaxdyn.numerics.proof.outcome import Outcome
from jaxdyn.numerics.system import System

#: No root is added to a cell beyond this many.
MAX_ROOTS = 256

_branch_and_prune = Kernel(branch_and_prune)


def prove(system: System, cells: Cells, max_boxes: int) -> tuple[np.ndarray, np.ndarray]:
    """The roots of cells with finite bounds, with any that were missed, and each cell's outcome."""
    n_cells = len(cells.roots)
    if not n_cells:
        return cells.roots, np.zeros(0, "int8")
    size = group_size(int(is_used(cells.roots).sum(axis=1).max()))
    groups = [take(cells, slice(start, start + size)) for start in range(0, n_cells, size)]
    roots, outcomes = zip(*in_parallel(lambda g: _prove_group(system, g, max_boxes), groups), strict=True)
    n_slots = max(part.shape[1] for part in roots)
    return np.concatenate([with_slots(part, n_slots) for part in roots]), np.concatenate(outcomes)


def _prove_group(system: System, cells: Cells, max_boxes: int) -> tuple[np.ndarray, np.ndarray]:
    boxes, by_root = enclosed_roots(system, cells)
    outcome = by_root.max(axis=1, initial=Outcome.OK)
    (open_cells,) = np.nonzero(outcome == Outcome.OK)
    if not len(open_cells):
        return cells.roots, outcome
    outcome[open_cells], is_short, guesses = _excluded(system, *take((cells, boxes), open_cells), max_boxes)
    if not is_short.any():
        return cells.roots, outcome
    short = open_cells[is_short]
    completed, outcome[short] = _completed(system, take(cells, short), guesses, outcome[short], max_boxes)
    return with_rows(cells.roots, short, completed), outcome


def _excluded(
    system: System, cells: Cells, boxes: Interval, max_boxes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's outcome, whether it is short of a root, and for those that are, guesses at the roots."""
    anchors = take(boxes, packing(boxes.lower, _rank_among_neighbours(cells)))
    end = _finished(system, tiles_of(enclosing(cells.parameters), cells.bounds, anchors), np.int64(max_boxes))
    leaves = leaves_in_order(len(cells.roots))
    is_short = end.has_new_root[leaves]
    guesses = _guesses(end.new_roots, leaves[is_short], take(cells.bounds, is_short))
    return end.outcome[leaves], is_short, guesses


def _finished(system: System, tiles: Tiles, max_boxes: np.int64) -> Progress:
    # A tree seldom has more boxes pending than it has cells.
    lanes = min(lanes_per_batch(264), group_size(0))

    def advance(progress: Progress) -> Progress:
        return _branch_and_prune.on_device(system, tiles, progress, max_boxes, lanes=lanes)

    progress = beginning(tiles, lanes)
    while int(progress.pending.length):
        # This is where a sweep that was interrupted stops.
        (progress,) = in_parallel(advance, [progress])
    return jax.tree.map(np.asarray, progress)


def _rank_among_neighbours(cells: Cells) -> np.ndarray:
    """A key that gives a branch the same slot in nearby cells. Roots on faces, which persist, lead."""
    lower, upper = (ends[:, None] for ends in cells.bounds)
    weights = np.sqrt(np.arange(2.0, cells.roots.shape[-1] + 2))
    is_inside = (cells.roots > lower) & (cells.roots < upper)
    return (2.0**20 * is_inside + (cells.roots - lower) / (upper - lower)) @ weights


def _guesses(new_roots: Boxes, tiles: np.ndarray, bounds: Interval) -> np.ndarray:
    """A point of each box, as (tile, slot, state): on a bound or at 0 where the box allows it."""
    by_tile = np.argsort(new_roots.tile[: new_roots.length], kind="stable")
    (lower, upper), tile = take(new_roots[:2], by_tile)
    slot = np.arange(len(tile)) - np.searchsorted(tile, tile)
    sorter = np.argsort(tiles)
    cell = sorter[np.searchsorted(tiles, tile, sorter=sorter)]
    floor, ceiling = take(bounds, cell)
    points = np.select(
        [lower <= floor, upper >= ceiling, (lower <= 0) & (upper >= 0)],
        [floor, ceiling, 0.0],
        lower / 2 + upper / 2,
    )
    kept = slot < MAX_ROOTS
    guesses = np.full((len(tiles), slot[kept].max(initial=-1) + 1, points.shape[1]), np.nan)
    guesses[cell[kept], slot[kept]] = points[kept]
    return guesses


def _completed(
    system: System, cells: Cells, guesses: np.ndarray, outcome: np.ndarray, max_boxes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Add the guesses that prove to be new roots, and start afresh where nothing else stood in the way."""
    n_known = cells.roots.shape[1]
    candidates = np.concatenate([cells.roots, guesses], axis=1)
    boxes, by_root = enclosed_roots(system, cells._replace(roots=candidates))
    is_new = is_used(boxes.lower)[:, n_known:]
    fits = is_used(cells.roots).sum(axis=1, keepdims=True) + is_new.cumsum(axis=1) <= MAX_ROOTS
    added = np.clip(guesses, *take(boxes, np.s_[:, n_known:]))
    candidates[:, n_known:] = np.where(fits[..., None], added, np.nan)
    roots = candidates[packing(candidates)]

    # If the list of new roots was full, a cell may have no guess. Its turn comes once others are done.
    is_stuck = is_used(guesses).any(axis=1) & ~is_new.any(axis=1)
    cause = np.where(is_stuck, by_root.max(axis=1), Outcome.OK)
    cause[(is_new & ~fits).any(axis=1)] = Outcome.TOO_MANY_ROOTS
    outcome = np.where(outcome == Outcome.OK, cause, outcome)
    again = outcome == Outcome.OK
    proved, outcome[again] = prove(system, take(cells._replace(roots=roots), again), max_boxes)
    return with_rows(roots, again, proved), outcome
