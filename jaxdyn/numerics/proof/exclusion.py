"""Branch and prune: the bounds hold no root but the known ones, in every cell of a group.

The cells are the leaves of a binary tree of tiles, numbered as a heap: the root is 1, the children
of t are 2t and 2t + 1, and cell c is tile ``n_cells + c``. A box of states is examined once for a
whole tile. What is left of it is halved, or handed to both halves of the tile.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.numerics.intervals.arithmetic import Interval, choose, midpoint
from jaxdyn.numerics.proof.outcome import Outcome
from jaxdyn.numerics.proof.pruning import Task, Verdict, examine
from jaxdyn.numerics.system import System

# A depth-first search needs one place on the stack a halving, and a float64 side allows 2,100.
_DEPTH_PER_STATE = 2200
_STACKED_BATCHES = 128
_BATCHES_A_CALL = 2048
_CORNER = 2.0**-40
_OPEN = Outcome.OK.value


class Tiles(NamedTuple):
    """Hulls over the cells of each tile, as (tile, parameter or state), padded to a fixed length."""

    parameters: Interval
    bounds: Interval
    #: Row ``tile * n_slots + slot`` holds a known root of each cell. It is NaN if a cell lacks one.
    roots: Interval
    n_cells: Any
    n_slots: Any


class Boxes(NamedTuple):
    """A list, of which the first `length` rows are in use."""

    box: Interval
    tile: Any
    length: Any


class Progress(NamedTuple):
    pending: Boxes
    #: Tiny boxes, each for one cell, about roots that are not known. Those past its end are dropped.
    new_roots: Boxes
    #: By tile. A cell is proved if this stays OK and it has no new root.
    outcome: Any
    has_new_root: Any
    boxes_examined: Any


def beginning(tiles: Tiles, lanes: int) -> Progress:
    """In NumPy: the whole of the bounds is pending, for the tile of all cells."""
    n_tiles, n_states = tiles.bounds.lower.shape
    pending = _no_boxes(_STACKED_BATCHES * lanes + _DEPTH_PER_STATE * n_states, n_states)
    lower, upper = tiles.bounds.lower[1], tiles.bounds.upper[1]
    # The lowest corner goes in as a box of its own: a field that is 0/0 there is given up at once.
    pending.box.lower[:2], pending.box.upper[:2] = lower, [upper, lower + _CORNER * (upper - lower)]
    pending.tile[:2] = 1
    return Progress(
        pending._replace(length=np.int64(2)),
        _no_boxes(4 * n_tiles, n_states),
        np.full(n_tiles, _OPEN, np.int64),
        np.zeros(n_tiles, bool),
        np.zeros(n_tiles, np.int64),
    )


def branch_and_prune(
    system: System, tiles: Tiles, progress: Progress, max_boxes: jax.Array, *, lanes: int
) -> Progress:
    """Go on for a moment. The proof is over when no box is pending."""

    def step(progress: Progress) -> Progress:
        pending = progress.pending
        # One box at a time once the stack is full, so that it never overflows.
        taken = jnp.minimum(jnp.clip(_STACKED_BATCHES * lanes - pending.length, 1, lanes), pending.length)
        # A dynamic slice would be fused into the loops that read it, and keep them from vectorising.
        places = pending.length - taken + jnp.arange(lanes)
        tile = pending.tile[places]
        verdict = examine(system, _tasks(tiles, _rows(pending.box, places), tile))
        progress = progress._replace(pending=pending._replace(length=pending.length - taken))
        return _advanced(progress, verdict, tile, jnp.arange(lanes) < taken, tiles.n_cells, max_boxes)

    return lax.while_loop(
        lambda carry: (carry[0] < _BATCHES_A_CALL) & (carry[1].pending.length > 0),
        lambda carry: (carry[0] + 1, step(carry[1])),
        (0, progress),
    )[1]


def _no_boxes(room: int, n_states: int) -> Boxes:
    return Boxes(Interval(*np.zeros((2, room, n_states))), np.zeros(room, np.int64), np.int64(0))


def _rows(table: Interval, index: jax.Array) -> Interval:
    return Interval(*(ends.at[index].get(mode="clip").T for ends in table))


def _appended(boxes: Boxes, box: Interval, tile: jax.Array, wanted: jax.Array) -> Boxes:
    ends = boxes.length + jnp.cumsum(wanted, dtype=int)
    places = jnp.where(wanted, ends - 1, len(boxes.tile))
    held = jax.tree.map(lambda rows, new: rows.at[places].set(new.T, mode="drop"), boxes[:2], (box, tile))
    return Boxes(held[0], held[1], ends[-1])


def _tasks(tiles: Tiles, box: Interval, tile: jax.Array) -> Task:
    """Give each box, as its anchor, a known root that it meets and that is not much larger."""
    bounds = _rows(tiles.bounds, tile)

    def size(x: Interval) -> jax.Array:
        return jnp.max((x.upper - x.lower) / (bounds.upper - bounds.lower), axis=0)

    largest = jnp.where(tile >= tiles.n_cells, jnp.inf, 4 * size(box))

    def consider(slot: jax.Array, chosen: jax.Array) -> jax.Array:
        row = tile * tiles.n_slots + slot
        root = _rows(tiles.roots, row)
        meets = jnp.all((root.lower <= box.upper) & (box.lower <= root.upper), axis=0)
        return jnp.where(meets & (size(root) <= largest), row, chosen)

    row = lax.fori_loop(0, tiles.n_slots, consider, jnp.full_like(tile, -1))
    return Task(box, _rows(tiles.parameters, tile), bounds, _rows(tiles.roots, row), row >= 0)


def _advanced(
    progress: Progress,
    verdict: Verdict,
    tile: jax.Array,
    is_taken: jax.Array,
    n_cells: jax.Array,
    max_boxes: jax.Array,
) -> Progress:
    """Record the verdicts, and stack what is left of each box."""
    is_cell = tile >= n_cells
    examined = progress.boxes_examined.at[tile].add(is_taken.astype(int))
    is_over_budget = examined[tile] > max_boxes
    is_left = is_taken & ~verdict.is_settled & (progress.outcome[tile] == _OPEN)

    is_new_root = is_left & is_cell & verdict.holds_new_root & ~is_over_budget
    is_stuck = verdict.is_indivisible | is_over_budget
    gives_up = is_left & is_cell & is_stuck & ~is_new_root
    is_unfinished = is_over_budget & (verdict.obstacle == Outcome.SINGULAR_ROOT)
    cause = jnp.where(is_unfinished, Outcome.BUDGET.value, verdict.obstacle)

    goes_on = is_left & ~is_new_root & ~gives_up
    splits_tile = ~is_cell & (is_stuck | verdict.wants_smaller_tile)
    return Progress(
        _with_halves(progress.pending, verdict, tile, goes_on, splits_tile),
        _appended(progress.new_roots, verdict.box, tile, is_new_root),
        _passed_up(progress.outcome.at[tile].max(jnp.where(gives_up, cause, _OPEN)), n_cells),
        progress.has_new_root.at[tile].max(is_new_root),
        examined,
    )


def _passed_up(outcome: jax.Array, n_cells: jax.Array) -> jax.Array:
    """A tile is given up once both of its halves are."""
    of_halves = jnp.tile(jnp.minimum(outcome[::2], outcome[1::2]), 2)
    return jnp.where(jnp.arange(len(outcome)) < n_cells, of_halves, outcome)


def _with_halves(
    pending: Boxes, verdict: Verdict, tile: jax.Array, goes_on: jax.Array, splits_tile: jax.Array
) -> Boxes:
    """Halves go side by side, which keeps the stack in order of depth and so short."""
    box, sides = verdict.box, verdict.sides & ~splits_tile
    middle = midpoint(box)
    first = choose(sides, Interval(box.lower, middle), box), jnp.where(splits_tile, 2 * tile, tile), goes_on
    second = (
        choose(sides, Interval(middle, box.upper), box),
        jnp.where(splits_tile, 2 * tile + 1, tile),
        goes_on & (splits_tile | jnp.any(sides, axis=0)),
    )
    both = jax.tree.map(lambda *pair: jnp.stack(pair, -1).reshape(*pair[0].shape[:-1], -1), first, second)
    return _appended(pending, *both)
