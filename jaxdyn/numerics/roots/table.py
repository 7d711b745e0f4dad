"""The roots known so far in the cells of a block, and the visits that add to them."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.numerics.lanes import over_lanes
from jaxdyn.numerics.roots.newton import Phase, Root, Walker, newton_step, pinned_down, walker_at
from jaxdyn.numerics.roots.starts import cell_offset, fresh_walker, known_slots
from jaxdyn.numerics.system import System

#: So many distinct loose roots are taken for a continuum, and no more of them are kept.
CONTINUUM = 4

# Between rounds, lanes that have finished file their root and take the next start.
_STEPS_A_ROUND = 8
_MAX_ROUNDS_A_WALK = 14


class Crossing(IntEnum):
    """Which bound a neighbouring cell's equilibrium lies beyond in this cell."""

    NOT_COMPUTED = 0
    NONE = 1
    #: A lower bound of 0: the ordinary loss of a population.
    ZERO = 2
    LOWER = 3
    UPPER = 4


class Tally(NamedTuple):
    """What is known of a cell besides its roots. All are floats, and 0 at first."""

    count: Any  # type: ignore[assignment]
    n_loose: Any
    #: Differs little between cells whose roots are alike.
    fingerprint: Any
    crossing: Any
    has_overflowed: Any
    is_defined: Any


class Table(NamedTuple):
    #: (row, slot, state), in lexicographic order and NaN last.
    roots: jax.Array
    #: (row, the fields of a Tally).
    tallies: jax.Array


class Cells(NamedTuple):
    """Parameter j of row r is ``values[starts[j] + r // strides[j] % lengths[j]]``."""

    values: Any
    starts: Any
    strides: Any
    lengths: Any
    #: Each state's typical size.
    scale: Any

    def parameters(self, rows: jax.Array) -> jax.Array:
        # In floats, since integer division is not vectorised.
        steps = jnp.floor((rows + 0.5) / self.strides[:, None])
        along = steps - self.lengths[:, None] * jnp.floor((steps + 0.5) / self.lengths[:, None])
        return self.values.at[(self.starts[:, None] + along).astype("int32")].get(mode="promise_in_bounds")


class Visits(NamedTuple):
    """Arrays ``(batch, lane)``. No row is twice in a batch; -1 stands for no row."""

    row: Any
    #: The roots of whichever of these two rows has more are followed to this one.
    source: Any
    other_source: Any
    #: The rounds then spent on fresh starts, and the number of the first start.
    effort: Any
    first_start: Any


class _Lanes(NamedTuple):
    walker: Walker
    roots: jax.Array
    tally: Tally
    #: The source's next slot to follow, the next start's number, and the rounds left for starts.
    slot: jax.Array
    start: jax.Array
    effort: jax.Array
    age: jax.Array


def seeded_table(seeds: jax.Array, *, rows: int) -> Table:
    """A table that is empty but for `seeds` ``(seed, slot, state)`` in its last rows."""
    blank = rows - len(seeds)
    counts = jnp.sum(~jnp.isnan(seeds[:, :, :1]), axis=1).astype(float)
    return Table(
        jnp.pad(seeds, [(blank, 0), (0, 0), (0, 0)], constant_values=jnp.nan),
        jnp.pad(counts, [(blank, 0), (0, len(Tally._fields) - 1)]),
    )


def compact_tallies(tallies: jax.Array) -> Tally:
    """A table's tallies in small types, which the host compares quickly."""
    types = Tally("int16", "int8", "float32", "int8", "int8", "int8")
    return Tally(*(column.astype(dtype) for column, dtype in zip(tallies.T, types, strict=True)))


def visit(
    system: System, table: Table, cells: Cells, visits: Visits, n_batches: jax.Array, are_adjacent: jax.Array
) -> Table:
    """Carry out the first `n_batches`, in order. Crossings are noted if the sources `are_adjacent`."""

    def one_batch(number: jax.Array, table: Table) -> Table:
        batch = Visits(*(part[number] for part in visits))
        roots, tally = _searched(system, table, cells, batch, are_adjacent)
        rows = jnp.where(batch.row < 0, len(table.roots), batch.row)
        return Table(
            table.roots.at[rows].set(jnp.moveaxis(roots, -1, 0), mode="drop"),
            table.tallies.at[rows].set(jnp.stack(tally, axis=1), mode="drop"),
        )

    return lax.fori_loop(0, n_batches, one_batch, table)


def rows_of(array: jax.Array, rows: jax.Array) -> jax.Array:
    """Those rows, with the lanes last."""
    return jnp.moveaxis(array.at[rows].get(mode="clip", wrap_negative_indices=False), 0, -1)


def _searched(
    system: System, table: Table, cells: Cells, batch: Visits, are_adjacent: jax.Array
) -> tuple[jax.Array, Tally]:
    p = cells.parameters(batch.row.clip(0))
    offset, has_room = over_lanes(lambda _, p: (cell_offset(p), jnp.all(jnp.less(*system.bounds(p)))))(
        batch.row, p
    )
    has_room &= batch.row >= 0
    counts = [
        jnp.where(has_room & (rows >= 0), rows_of(table.tallies[:, 0], rows), 0.0)
        for rows in (batch.source, batch.other_source)
    ]
    n_followed = jnp.maximum(*counts)
    followed = rows_of(table.roots, jnp.where(counts[1] > counts[0], batch.other_source, batch.source))

    def has_work(lanes: _Lanes) -> jax.Array:
        is_following = (lanes.slot < n_followed) | (lanes.walker.phase == Phase.FOLLOWING)
        return jnp.any(is_following | (lanes.effort > 0))

    def one_round(lanes: _Lanes) -> _Lanes:
        lanes = _refilled(system, lanes, followed, n_followed, p, offset, cells.scale)
        was_following = (lanes.walker.phase == Phase.FOLLOWING) & are_adjacent
        walker = _walked(system, lanes.walker, p, cells.scale)
        roots, tally = _filed(system, lanes.roots, lanes.tally, walker, was_following, p, cells.scale)
        goes_on = (walker.phase >= Phase.FOLLOWING) & (lanes.age < _MAX_ROUNDS_A_WALK)
        goes_on &= (walker.phase == Phase.FOLLOWING) | (lanes.effort > 0)
        walker = walker._replace(phase=jnp.where(goes_on, walker.phase, float(Phase.IDLE)))
        return lanes._replace(walker=walker, roots=roots, tally=tally)

    zeros = jnp.zeros(len(batch.row))
    first = _Lanes(
        walker_at(jnp.zeros((system.n_states, len(zeros))), zeros),
        rows_of(table.roots, batch.row),
        Tally(*rows_of(table.tallies, batch.row)),
        slot=zeros,
        start=batch.first_start.astype(float),
        effort=jnp.where(has_room, batch.effort, 0).astype(float),
        age=zeros,
    )
    last = lax.while_loop(has_work, one_round, first)
    return last.roots, last.tally


def _in_slot(roots: jax.Array, slot: jax.Array) -> jax.Array:
    """Each lane's root ``(state, lane)`` from its own slot."""
    return jnp.take_along_axis(roots, slot.astype("int32")[None, None], axis=0, mode="clip")[0]


def _refilled(
    system: System,
    lanes: _Lanes,
    followed: jax.Array,
    n_followed: jax.Array,
    p: jax.Array,
    offset: jax.Array,
    scale: jax.Array,
) -> _Lanes:
    """Give each idle lane the source's next root or, after those, its next fresh start."""
    is_idle = lanes.walker.phase == Phase.IDLE
    follows = is_idle & (lanes.slot < n_followed)
    searches = is_idle & ~follows & (lanes.effort > 0)
    following = _in_slot(followed, lanes.slot), jnp.full_like(offset, Phase.FOLLOWING)

    def with_fresh_starts() -> tuple[jax.Array, jax.Array]:
        slots = over_lanes(known_slots)(offset, lanes.start, lanes.tally.count)
        known = tuple(_in_slot(lanes.roots, slot) for slot in slots)
        fresh = over_lanes(
            lambda offset, start, known, p: fresh_walker(offset, start, known, system.bounds(p), scale)
        )(offset, lanes.start, known, p)
        return jnp.where(searches, fresh.x, following[0]), jnp.where(searches, fresh.phase, following[1])

    new = walker_at(*lax.cond(searches.any(), with_fresh_starts, lambda: following))
    walker = jax.tree.map(lambda new, old: jnp.where(follows | searches, new, old), new, lanes.walker)
    return lanes._replace(
        walker=walker,
        slot=lanes.slot + follows,
        start=lanes.start + searches,
        effort=lanes.effort - (walker.phase > Phase.FOLLOWING),
        age=jnp.where(is_idle, 0.0, lanes.age + 1),
    )


def _walked(system: System, walker: Walker, p: jax.Array, scale: jax.Array) -> Walker:
    step = over_lanes(lambda walker, p: newton_step(system, walker, p, scale))
    return lax.while_loop(
        lambda carry: (carry[0] < _STEPS_A_ROUND) & jnp.any(carry[1].phase >= Phase.FOLLOWING),
        lambda carry: (carry[0] + 1, step(carry[1], p)),
        (0, walker),
    )[1]


def _filed(
    system: System,
    roots: jax.Array,
    tally: Tally,
    walker: Walker,
    notes_crossings: jax.Array,
    p: jax.Array,
    scale: jax.Array,
) -> tuple[jax.Array, Tally]:
    """Add the roots that walkers have reached, where they are new and within the bounds."""
    root = over_lanes(lambda x, p: pinned_down(system, x, p, scale))(walker.x, p)
    # Written out slot by slot, a large table would take long to compile.
    is_small = len(roots) * system.n_states <= 80
    is_known, position = (over_lanes(_compared) if is_small else jax.vmap(_compared, -1, -1))(roots, root)

    def tallied(
        tally: Tally, root: Root, phase: jax.Array, is_known: jax.Array, notes: jax.Array, p: jax.Array
    ) -> tuple[Tally, jax.Array]:
        crossing = _crossing(root.x, *system.bounds(p))
        # Far enough out, every difference of states is lost in their rounding.
        is_phantom = root.is_loose & jnp.any(jnp.abs(root.x) > 1e9 * scale)
        is_root = (phase == Phase.AT_ROOT) & ~is_phantom
        is_new = (
            is_root
            & (crossing == Crossing.NONE)
            & ~is_known
            & ~(root.is_loose & (tally.n_loose >= CONTINUUM))
        )
        is_added = is_new & (tally.count < len(roots))
        return Tally(
            tally.count + is_added,
            tally.n_loose + (is_added & root.is_loose),
            tally.fingerprint + jnp.where(is_added & ~root.is_loose, _fingerprint(root.x, scale), 0.0),
            jnp.maximum(tally.crossing, jnp.where(is_root & notes & ~root.is_loose, crossing, 0.0)),
            jnp.where(is_new & ~is_added, 1.0, tally.has_overflowed),
            jnp.where(phase > Phase.UNDEFINED, 1.0, tally.is_defined),
        ), is_added

    tally, is_added = over_lanes(tallied)(tally, root, walker.phase, is_known, notes_crossings, p)

    def inserted() -> jax.Array:
        slot = jnp.arange(len(roots), dtype=float)[:, None, None]
        moved = jnp.where(slot == position, root.x, jnp.roll(roots, 1, axis=0))
        return jnp.where(is_added & (slot >= position), moved, roots)

    return lax.cond(is_added.any(), inserted, lambda: roots), tally


def _compared(roots: jax.Array, root: Root) -> tuple[jax.Array, jax.Array]:
    """Whether the root is among a cell's, and how many of them come before it."""
    ties = jnp.abs(roots - root.x) <= 2 * root.radius
    precedes = jnp.zeros(len(roots), bool)
    for state in reversed(range(len(root.x))):
        precedes = jnp.where(ties[:, state], precedes, roots[:, state] < root.x[state])
    return ties.all(axis=1).any(), jnp.sum(jnp.where(precedes, 1.0, 0.0))


def _crossing(x: jax.Array, lower: jax.Array, upper: jax.Array) -> jax.Array:
    beyond = [jnp.any((x < lower) & (lower == 0)), jnp.any(x < lower), jnp.any(x > upper)]
    return jnp.select(
        beyond, np.array([Crossing.ZERO, Crossing.LOWER, Crossing.UPPER], float), float(Crossing.NONE)
    )


def _fingerprint(x: jax.Array, scale: jax.Array) -> jax.Array:
    # The bits of a float are its logarithm, near enough.
    logarithm = (
        lax.bitcast_convert_type(1 + jnp.abs(x) * (1e3 / scale), jnp.int64).astype(float) * 2.0**-52 - 1023
    )
    return jnp.where(x < 0, -logarithm, logarithm) @ (1 + 0.5 * np.sin(np.arange(len(x)) ** 2))
