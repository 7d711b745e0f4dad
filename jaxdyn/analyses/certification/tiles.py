"""Arranges cells in trees of tiles, so that neighbours share the work of a proof."""

from collections.abc import Sequence

import numpy as np

from jaxdyn.numerics.intervals.arithmetic import Interval
from jaxdyn.numerics.proof.exclusion import Tiles

# Tables have these lengths whatever they hold, so that one compilation serves every grid.
_TILES, _ROOT_ROWS = 2**13, 2**16


def group_size(n_slots: int) -> int:
    """The most cells that one tree can hold."""
    return min(_TILES, _ROOT_ROWS >> max(n_slots - 1, 0).bit_length()) // 2


def z_order(axes: Sequence[np.ndarray]) -> np.ndarray:
    """The flat indices of a block's cells, in an order whose runs are compact in the parameters."""
    ranks = np.meshgrid(*(np.argsort(np.argsort(values)) for values in axes), indexing="ij", sparse=True)
    spread = [np.zeros_like(rank) for rank in ranks]
    place = 0
    for bit in range(max(map(len, axes), default=0).bit_length()):
        for values, rank, code in zip(axes, ranks, spread, strict=True):
            if (len(values) - 1) >> bit:
                code |= (rank >> bit & 1) << place
                place += 1
    return np.argsort(sum(spread), axis=None)


def leaves_in_order(n_cells: int) -> np.ndarray:
    """The tiles that are cells, from left to right. The deepest level of a heap is on the left."""
    return np.roll(np.arange(n_cells, 2 * n_cells), n_cells - (1 << (n_cells - 1).bit_length()))


def tiles_of(parameters: Interval, bounds: Interval, roots: Interval) -> Tiles:
    """The tree over cells in that order. `roots` is (cell, slot, state), and NaN in unused slots."""
    n_cells, n_slots = roots.lower.shape[:2]
    return Tiles(
        _hulls(parameters, _TILES),
        _hulls(bounds, _TILES),
        _hulls(roots, _ROOT_ROWS),
        np.int64(n_cells),
        np.int64(n_slots),
    )


def _hulls(cells: Interval, n_rows: int) -> Interval:
    return Interval(_heap(cells.lower, np.minimum, n_rows), _heap(cells.upper, np.maximum, n_rows))


def _heap(leaves: np.ndarray, combine: np.ufunc, n_rows: int) -> np.ndarray:
    n_cells = len(leaves)
    table = np.zeros((n_rows, leaves.shape[-1]))
    heap = table.reshape(-1)[: 2 * leaves.size].reshape(2 * n_cells, *leaves.shape[1:])
    heap[leaves_in_order(n_cells)] = leaves
    stop = n_cells
    while stop > 1:
        start = (stop + 1) // 2
        combine(heap[2 * start : 2 * stop : 2], heap[2 * start + 1 : 2 * stop : 2], out=heap[start:stop])
        stop = start
    return table
