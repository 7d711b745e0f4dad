"""Decides which cells of a box to visit, and from where, until no visit finds anything new.

Independent starts in every cell are slow and still miss roots. So a coarse lattice is searched
hard, its roots are followed to the cells between, and neighbours that disagree trade roots.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from jaxdyn.analyses.equilibria.schedule import batched, descent, lattice_of, lattice_stride, neighbours
from jaxdyn.engine.devices import lanes_per_batch
from jaxdyn.engine.kernel import Kernel
from jaxdyn.engine.spares import keep_spare, take_spare
from jaxdyn.numerics.roots import stability, table
from jaxdyn.numerics.roots.table import CONTINUUM, Cells, Crossing, Table, Tally
from jaxdyn.numerics.roots.visits import Visits, visit
from jaxdyn.numerics.system import System

_seeded_table = Kernel(table.seeded_table, consumes=0)
_visit = Kernel(visit, consumes=1)
_tallies = Kernel(table.compact_tallies)
_describe = Kernel(stability.describe, consumes=1)

MAX_SEEDS = 64
# Not a power of two, which would put a batch's arrays in the same cache sets.
_LANES = 264
_BATCHES_A_CALL = 64
_ROUNDS_A_START = 2
_UNLIKE_FINGERPRINTS = 0.3
# Each kind of search takes its starts from its own stretch of the sequence; a cell's own begin at 0.
_FIRST_LATTICE_START, _FIRST_EDGE_START = 2**20, 2**21


@dataclass(frozen=True)
class Settings:
    scale: np.ndarray
    slots: int
    #: Fresh starts in every cell.
    starts: int

    @property
    def hard_starts(self) -> int:
        """Fresh starts on the lattice, and where a root is most likely to be missing."""
        return max(self.starts, min(16 * self.starts, 32) * self.slots // 8)


def cells_per_block(n_states: int, slots: int) -> int:
    """As many as keep a block's table in the cache."""
    return 2 ** int(np.clip(math.log2(2**20 / (n_states * slots)), 9, 15))


class Search:
    """The roots of a box of cells. `values` holds each parameter's values, `swept` the axes' positions."""

    def __init__(
        self,
        system: System,
        values: Sequence[np.ndarray],
        swept: Sequence[int],
        settings: Settings,
        seeds: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """`seeds` are rows of the box, and roots ``(seed, slot, state)`` known to lie there."""
        self._system, self._settings, self._lanes = system, settings, lanes_per_batch(_LANES)
        self.shape = tuple(len(values[position]) for position in swept)
        self.rows = np.arange(math.prod(self.shape), dtype="int32").reshape(self.shape)
        # The table has one of a few sizes, so that another grid needs no compilation.
        n_rows = cells_per_block(system.n_states, settings.slots) * 5 // 4
        while n_rows < max(self.rows.size, self._lanes) + MAX_SEEDS:
            n_rows *= 2
        self._n_rows = n_rows
        self._cells = _cells(values, swept, n_rows, settings.scale)
        seeded_rows, seed_roots = seeds or (np.empty(0, int), np.empty((0, 0, system.n_states)))
        padded = np.full((MAX_SEEDS, settings.slots, system.n_states), np.nan)
        padded[: len(seed_roots), : seed_roots.shape[1]] = seed_roots[:, : settings.slots]
        shapes = [(n_rows, *padded.shape[1:]), (len(Tally._fields), n_rows)]
        spare = take_spare(Table(*(jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes)))
        self._table = _seeded_table.on_device(spare, padded)
        self._tally: Tally | None = None

        self._search_lattice()
        self._visit(descent(self.shape, self._lanes, _ROUNDS_A_START * settings.starts))
        for number, row in enumerate(seeded_rows):
            self._visit(batched(self._lanes, row, source=n_rows - MAX_SEEDS + number))
        self._search_edges()

    def describe(self, rows: np.ndarray, in_full: bool) -> stability.Description:
        """The eigenvalues and types of the roots in some rows, as arrays ``(*rows.shape, ...)``."""
        padded = np.zeros((-(-self._n_rows // self._lanes), self._lanes), "int32")
        padded.reshape(-1)[: rows.size] = rows.reshape(-1)
        n_batches = -(-rows.size // self._lanes)
        _, n_slots, n_states = self._table.roots.shape
        spare = take_spare(stability.description_shapes(padded.size, n_slots, n_states, in_full))
        found = _describe.on_device(self._system, spare, self._table.roots, self._cells, padded, n_batches)
        keep_spare(found)
        return jax.tree.map(
            lambda flat: np.asarray(flat)[: rows.size].reshape(rows.shape + flat.shape[1:]), found
        )

    def close(self) -> None:
        """Give the table's memory to this thread's next search."""
        keep_spare(self._table)

    def roots(self) -> np.ndarray:
        """A copy of them, as ``(*shape, slot, state)``."""
        roots = np.asarray(self._table.roots)
        return roots[: self.rows.size].reshape(*self.shape, *roots.shape[1:]).copy()

    def replace_roots(self, rows: np.ndarray, roots: np.ndarray) -> None:
        """Put `roots` ``(*rows.shape, slot, state)`` in those rows, and empty the others."""
        n_slots = max(self._settings.slots, 2 ** math.ceil(math.log2(roots.shape[-2])))
        whole = np.full((self._n_rows, n_slots, self._system.n_states), np.nan)
        whole[rows, : roots.shape[-2]] = roots
        self._table = self._table._replace(roots=whole)

    def tally(self) -> Tally:
        """Arrays of the box's shape."""
        if self._tally is None:
            columns = _tallies(self._table.tallies)
            self._tally = Tally(*(column[: self.rows.size].reshape(self.shape) for column in columns))
        return self._tally

    def _visit(self, visits: np.ndarray, are_adjacent: bool = False) -> None:
        for first in range(0, visits.shape[1], _BATCHES_A_CALL):
            part = visits[:, first : first + _BATCHES_A_CALL]
            padded = np.empty((len(part), _BATCHES_A_CALL, self._lanes), "int32")
            padded[:, : part.shape[1]] = part
            self._tally = None
            self._table = _visit.on_device(
                self._system, self._table, self._cells, Visits(*padded), part.shape[1], are_adjacent
            )

    def _search_lattice(self) -> None:
        size, lanes, effort = self.rows.size, self._lanes, _ROUNDS_A_START * self._settings.hard_starts
        stride = lattice_stride(self.shape, lanes)
        lattice = lattice_of(self.rows, [stride] * len(self.shape))
        # A small box fills its batch with copies of itself, which take other starts and are then merged.
        n_copies = max(_LANES // size, 1)
        rows = np.arange(n_copies * size) if n_copies > 1 else lattice.reshape(-1)
        if n_copies > 8:
            effort = min(effort, _ROUNDS_A_START * self._settings.starts * 2)
        first_starts = _FIRST_LATTICE_START + rows // size * effort
        visits = [batched(lanes, rows, effort=effort, first_start=first_starts)]
        while n_copies > 1:
            n_kept = -(-n_copies // 2)
            merged = np.arange(n_kept * size, n_copies * size)
            visits.append(batched(lanes, merged - n_kept * size, source=merged))
            n_copies = n_kept
        self._visit(np.concatenate(visits, axis=1))
        if stride > 1:
            self._trade(lattice, np.ones(lattice.shape, bool), are_adjacent=False)

    def _search_edges(self) -> None:
        """Trade, and search harder wherever a root is likely to be missing."""
        changed, searched = np.ones(self.shape, bool), np.zeros(self.shape, "int8")
        effort = _ROUNDS_A_START * self._settings.hard_starts
        while True:
            tally = self._trade(self.rows, changed, are_adjacent=True)
            is_due = _doubts(tally) > searched
            if not is_due.any():
                return
            is_first = searched[is_due] == 0
            searched += is_due
            rows = self.rows[is_due]
            visits = [
                batched(self._lanes, rows[is_first], effort=effort, first_start=_FIRST_EDGE_START),
                batched(
                    self._lanes, rows[~is_first], effort=4 * effort, first_start=_FIRST_EDGE_START + effort
                ),
            ]
            self._visit(np.concatenate(visits, axis=1))
            changed = self.tally().n_roots != tally.n_roots

    def _trade(self, rows: np.ndarray, changed: np.ndarray, are_adjacent: bool) -> Tally:
        """Follow roots between unlike neighbours of which one has changed, until none does."""

        def tallied() -> Tally:
            tally = self.tally()
            return tally if rows is self.rows else Tally(*(np.reshape(part, -1)[rows] for part in tally))

        tally = tallied()
        while rows.ndim and changed.any():
            visits = []
            for here, there in neighbours(rows.ndim):
                is_unlike = np.abs(tally.fingerprint[here] - tally.fingerprint[there]) > _UNLIKE_FINGERPRINTS
                is_due = (is_unlike | (tally.n_roots[here] != tally.n_roots[there])) & (
                    changed[here] | changed[there]
                )
                visits.append(batched(self._lanes, rows[here][is_due], source=rows[there][is_due]))
            together = np.concatenate(visits, axis=1)
            if not together.size:
                break
            self._visit(together, are_adjacent)
            before, tally = tally, tallied()
            changed = tally.n_roots != before.n_roots
        return tally


def _doubts(tally: Tally) -> np.ndarray:
    """1 where the count changes or is in doubt. 2 where it also changes by an odd number unexplained.

    Within the bounds the roots of a smooth field come and go in pairs.
    """
    is_doubtful = np.asarray((tally.n_loose > 0) | (tally.is_defined == 0))
    is_odd = np.zeros_like(is_doubtful)
    stays_inside = tally.crossing <= Crossing.NONE
    for here, there in neighbours(is_doubtful.ndim):
        differs = tally.n_roots[here] != tally.n_roots[there]
        is_doubtful[here] |= differs
        is_odd[here] |= (
            differs
            & ((tally.n_roots[here] + tally.n_roots[there]) & 1 > 0)
            & stays_inside[here]
            & stays_inside[there]
        )
    is_open = (tally.n_loose < CONTINUUM) & (tally.has_overflowed == 0)
    return (is_doubtful.astype("int8") + is_odd) * is_open


def _cells(values: Sequence[np.ndarray], swept: Sequence[int], n_rows: int, scale: np.ndarray) -> Cells:
    lengths = np.array([len(part) for part in values], float)
    strides = np.ones(len(values))
    for axis, position in enumerate(swept):
        strides[position] = lengths[list(swept[axis + 1 :])].prod()
    flat = np.zeros(n_rows + len(values))
    flat[: int(lengths.sum())] = np.concatenate([[], *values])
    return Cells(flat, lengths.cumsum() - lengths, strides, lengths, scale)
