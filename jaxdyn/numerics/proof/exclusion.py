"""Branch and prune: the bounds hold no root but the known ones, in every cell of a group.

The cells are the leaves of a binary tree of tiles, numbered as a heap: the root is 1, the children
of t are 2t and 2t + 1, and cell c is tile ``n_cells + c``. A box of states is examined once for a
whole tile. What is left of it is halved, or handed to both halves of the tile.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxdyn.numerics.intervals.arithmetic import Interval, choose, midpoint
from jaxdyn.numerics.proof.outcome import Outcome
from jaxdyn.numerics.proof.pruning import Task, Verdict, examine
from jaxdyn.numerics.system import System

# A depth-first search needs one place on the stack a halving, and a float64 side allows 2,100.
_DEPTH_PER_STATE = 2200
_STACKED_BATCHES = 128
_OPEN = Outcome.OK.value


class Tiles(NamedTuple):
    """Hulls over the cells of each tile, as (tile, parameter or state), padded to a fixed length."""

    parameters: Interval
    bounds: Interval
    #: Row ``tile * n_slots + slot`` holds a known root of each cell. It is NaN if a cell lacks one.
    roots: Interval
    n_cells: jax.Array
    n_slots: jax.Array


class Boxes(NamedTuple):
    """A list, of which the first `count` rows are in use."""

    box: Interval
    tile: jax.Array
    count: jax.Array


class Progress(NamedTuple):
    pending: Boxes
    #: Tiny boxes, each for one cell, about roots that are not known. Those past its end are dropped.
    new_roots: Boxes
    #: By tile. A cell is proved if this stays OK and it has no new root.
    outcome: jax.Array
    has_new_root: jax.Array
    boxes_examined: jax.Array


def exclude_other_roots(
    system: System, tiles: Tiles, max_boxes: jax.Array, *, lanes: int
) -> tuple[jax.Array, jax.Array, Boxes]:
    """By tile, the outcome and whether it has an unknown root; and boxes about those roots."""
    n_tiles, n_states = tiles.bounds.lower.shape
    room = _STACKED_BATCHES * lanes
    whole = _rows(tiles.bounds, jnp.ones(1, int))
    start = Progress(
        _appended(_no_boxes(room + _DEPTH_PER_STATE * n_states, n_states), whole, jnp.ones(1, int), True),
        _no_boxes(4 * n_tiles, n_states),
        jnp.full(n_tiles, _OPEN),
        jnp.zeros(n_tiles, bool),
        jnp.zeros(n_tiles, int),
    )

    def step(progress: Progress) -> Progress:
        # One box at a time once the stack is full, so that it never overflows.
        count = progress.pending.count
        taken = jnp.minimum(jnp.clip(room - count, 1, lanes), count)
        # A dynamic slice would be fused into the loops that read it, and keep them from vectorising.
        places = count - taken + jnp.arange(lanes)
        box, tile = _rows(progress.pending.box, places), progress.pending.tile[places]
        progress = progress._replace(pending=progress.pending._replace(count=count - taken))
        verdict = examine(system, _tasks(tiles, box, tile))
        return _advanced(progress, verdict, tile, jnp.arange(lanes) < taken, tiles.n_cells, max_boxes)

    end = lax.while_loop(lambda progress: progress.pending.count > 0, step, start)
    return end.outcome, end.has_new_root, end.new_roots


def _no_boxes(length: int, n_states: int) -> Boxes:
    ends = jnp.zeros((length, n_states))
    return Boxes(Interval(ends, ends), jnp.zeros(length, int), jnp.zeros((), int))


def _rows(table: Interval, index: jax.Array) -> Interval:
    return Interval(*(ends.at[index].get(mode="clip").T for ends in table))


def _appended(boxes: Boxes, box: Interval, tile: jax.Array, wanted: jax.Array) -> Boxes:
    ends = boxes.count + jnp.cumsum(jnp.broadcast_to(wanted, tile.shape), dtype=int)
    places = jnp.where(wanted, ends - 1, len(boxes.tile))
    held = jax.tree.map(lambda rows, new: rows.at[places].set(new.T, mode="drop"), boxes[:2], (box, tile))
    return Boxes(*held, ends[-1])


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
    halves = progress.outcome.at[2 * tile + jnp.arange(2)[:, None]].get(mode="clip")
    halves_are_closed = jnp.all(halves != _OPEN, axis=0)
    gives_up = is_left & ~is_new_root & jnp.where(is_cell, is_stuck, halves_are_closed)
    is_unfinished = is_over_budget & (verdict.obstacle == Outcome.SINGULAR_ROOT)
    cause = jnp.where(is_unfinished, Outcome.BUDGET.value, verdict.obstacle)

    goes_on = is_left & ~is_new_root & ~gives_up
    splits_tile = ~is_cell & (is_stuck | verdict.wants_smaller_tile)
    return Progress(
        _with_halves(progress.pending, verdict, tile, goes_on, splits_tile),
        _appended(progress.new_roots, verdict.box, tile, is_new_root),
        progress.outcome.at[tile].max(jnp.where(gives_up, cause, _OPEN)),
        progress.has_new_root.at[tile].max(is_new_root),
        examined,
    )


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
