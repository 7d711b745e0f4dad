"""The cells under proof, and the proof that their roots exist."""

from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxdyn.engine.devices import lanes_per_batch
from jaxdyn.engine.kernel import Kernel
from jaxdyn.engine.threads import in_batches
from jaxdyn.numerics.intervals.arithmetic import Interval, enclosing
from jaxdyn.numerics.proof.existence import enclose_roots
from jaxdyn.numerics.proof.outcome import Outcome
from jaxdyn.numerics.system import System

Tree = TypeVar("Tree")

_enclose_roots = Kernel(enclose_roots)


class Cells(NamedTuple):
    """Arrays whose first axis runs over cells. `roots` is (cell, slot, state), NaN in unused slots."""

    parameters: np.ndarray
    bounds: Interval
    roots: np.ndarray


def take(arrays: Tree, index: Any) -> Tree:
    return jax.tree.map(lambda values: values[index], arrays)


def with_slots(roots: np.ndarray, n_slots: int) -> np.ndarray:
    """A copy with at least that many slots."""
    return np.pad(roots, [(0, 0), (0, max(n_slots - roots.shape[1], 0)), (0, 0)], constant_values=np.nan)


def with_rows(roots: np.ndarray, cells: np.ndarray, replacement: np.ndarray) -> np.ndarray:
    """A copy in which those cells have other roots, which may need more slots."""
    changed = with_slots(roots, replacement.shape[1])
    changed[cells] = with_slots(replacement, changed.shape[1])
    return changed


def is_used(roots: np.ndarray) -> np.ndarray:
    return ~np.isnan(roots[..., 0])


def packing(roots: np.ndarray, key: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The index that orders each cell's roots by `key`, and drops the slots that no cell then uses."""
    used = is_used(roots)
    order = np.argsort(np.where(used, key, np.inf), axis=1, kind="stable")
    return np.arange(len(roots))[:, None], order[:, : used.sum(axis=1).max(initial=0)]


def enclosed_roots(system: System, cells: Cells) -> tuple[Interval, np.ndarray]:
    """For each slot, a box that holds a true root (or NaN), and an outcome (OK if it is unused).

    State by state, a box and its slot's root both lie strictly inside the bounds or exactly on one.
    No two boxes meet. So each root stands for a true one of its own, which is interior if it is.
    """
    boxes = Interval(np.full(cells.roots.shape, np.nan), np.full(cells.roots.shape, np.nan))
    outcomes = np.full(cells.roots.shape[:2], Outcome.OK, "int8")
    used = np.nonzero(is_used(cells.roots))
    if not len(used[0]):
        return boxes, outcomes
    parameters, bounds = take((enclosing(cells.parameters), cells.bounds), used[0])
    lanes = jax.tree.map(np.transpose, (cells.roots[used], parameters, bounds))
    box, outcome = in_batches(lambda batch: _enclose_roots(system, *batch), lanes, lanes_per_batch(1032))

    root, _, (floor, ceiling) = lanes
    span = Interval(np.minimum(box.lower, root), np.maximum(box.upper, root))
    is_on_bound = (span.lower == span.upper) & ((root == floor) | (root == ceiling))
    is_placed = np.all(is_on_bound | ((span.lower > floor) & (span.upper < ceiling)), axis=0)
    outcomes[used] = np.where((outcome == Outcome.OK) & ~is_placed, Outcome.ROOT_NEAR_BOUND, outcome)
    for ends, proved in zip(boxes, box, strict=True):
        ends[used] = np.where(outcomes[used] == Outcome.OK, proved, np.nan).T

    repeats = _meets_earlier(boxes)
    outcomes[repeats] = Outcome.SINGULAR_ROOT
    boxes.lower[repeats] = boxes.upper[repeats] = np.nan
    return boxes, outcomes


def _meets_earlier(boxes: Interval) -> np.ndarray:
    lower, upper = (np.ascontiguousarray(ends.T) for ends in boxes)
    meets = np.zeros(lower.shape[1:], bool)
    for slot in range(1, len(meets)):
        overlaps = (lower[:, :slot] <= upper[:, slot, None]) & (lower[:, slot, None] <= upper[:, :slot])
        meets[slot] = overlaps.all(axis=0).any(axis=0)
    return meets.T
