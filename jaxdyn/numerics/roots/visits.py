"""Visits cells in batches: each follows another cell's roots, and then tries fresh starts."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.numerics.lanes import over_lanes
from jaxdyn.numerics.roots.newton import Box, Manner, Pace, Walker, newton_step
from jaxdyn.numerics.roots.rounding import linearize
from jaxdyn.numerics.roots.starts import cell_offset, fresh_start, known_slots
from jaxdyn.numerics.roots.table import Cells, Crossing, Table, Tally, inserted, looked_up, rows_of, tallied
from jaxdyn.numerics.roots.verdict import Verdict, verdict
from jaxdyn.numerics.system import System

# Between rounds, lanes that have finished file their root and take the next start.
_STEPS_A_ROUND = 8
_MAX_ROUNDS_A_WALK = 20
_MAX_POLISHES = 3
# Written out slot by slot, a table with more entries a cell would take long to compile.
_MAX_WRITTEN_OUT = 80


class Visits(NamedTuple):
    """Arrays ``(batch, lane)``. No row is twice in a batch; -1 stands for no row."""

    row: Any
    #: The roots of whichever of these two rows has more are followed to this one.
    source: Any
    other_source: Any
    #: The rounds then spent on fresh starts, and the number of the first start.
    effort: Any
    first_start: Any


class _Errand(NamedTuple):
    """How far a lane is with its visit."""

    n_to_follow: jax.Array
    next_start: jax.Array
    effort: jax.Array
    #: Of the present walk.
    manner: jax.Array
    rounds_left: jax.Array
    #: How many states were 0 at its start, if another was nearly so; otherwise all of them.
    n_extinct: jax.Array


class _Lanes(NamedTuple):
    walker: jax.Array
    errand: jax.Array
    roots: jax.Array
    tally: jax.Array


class _Batch(NamedTuple):
    """What stays the same through a batch's rounds."""

    system: System
    p: jax.Array
    bounds: jax.Array
    offset: jax.Array
    followed: jax.Array
    scale: jax.Array
    are_adjacent: jax.Array

    def box(self, bounds: jax.Array) -> Box:
        """One lane's bounds. The compiler can simplify with those that are the same in every cell."""
        constant = self.system.constant_bounds
        lower, upper = jnp.where(np.isnan(constant), bounds, constant)
        return lower, upper


def visit(
    system: System, table: Table, cells: Cells, visits: Visits, n_batches: jax.Array, are_adjacent: jax.Array
) -> Table:
    """Carry out the first `n_batches`, in order. Crossings are noted if the sources `are_adjacent`."""

    def one_batch(number: jax.Array, table: Table) -> Table:
        these = Visits(*(part[number] for part in visits))
        batch, lanes = _prepared(system, table, cells, these, are_adjacent)
        lanes = lax.while_loop(
            _has_work, lambda lanes: _filed(batch, _walked(batch, _refilled(batch, lanes))), lanes
        )
        rows = jnp.where(these.row < 0, len(table.roots), these.row)
        return Table(
            table.roots.at[rows].set(jnp.moveaxis(lanes.roots, -1, 0), mode="drop"),
            table.tallies.at[:, rows].set(lanes.tally, mode="drop"),
        )

    return lax.fori_loop(0, n_batches, one_batch, table)


def _prepared(
    system: System, table: Table, cells: Cells, visits: Visits, are_adjacent: jax.Array
) -> tuple[_Batch, _Lanes]:
    def one_lane(visit: Visits, counts: jax.Array, p: jax.Array) -> tuple[jax.Array, ...]:
        bounds = jnp.stack(system.bounds(p))
        is_wanted = (visit.row >= 0) & jnp.all(bounds[0] < bounds[1])
        counts = jnp.where(is_wanted & (jnp.stack([visit.source, visit.other_source]) >= 0), counts, 0.0)
        errand = jnp.array(
            [counts.max(), visit.first_start, jnp.where(is_wanted, visit.effort, 0), 0, 0, 0], float
        )
        return (
            bounds,
            cell_offset(p),
            errand,
            jnp.where(counts[1] > counts[0], visit.other_source, visit.source),
        )

    p = cells.parameters(visits.row.clip(0))
    counts = table.tallies.at[0, jnp.stack([visits.source, visits.other_source])].get(mode="clip")
    bounds, offset, errand, source = over_lanes(one_lane)(visits, counts, p)
    idle = jnp.zeros((2 * system.n_states + 3, len(offset)))
    return (
        _Batch(system, p, bounds, offset, rows_of(table.roots, source), cells.scale, are_adjacent),
        _Lanes(
            idle,
            errand,
            rows_of(table.roots, visits.row),
            table.tallies.take(visits.row, axis=1, mode="clip"),
        ),
    )


def _has_work(lanes: _Lanes) -> jax.Array:
    errand = _Errand(*lanes.errand)
    return jnp.max(errand.n_to_follow + errand.effort + lanes.walker[-1]) > 0


def _in_slots(roots: jax.Array, slots: jax.Array) -> jax.Array:
    """Each lane's roots ``(pick, state, lane)`` from its own `slots` ``(pick, lane)``."""
    return jnp.take_along_axis(roots, slots.astype("int32")[:, None], axis=0, mode="clip")


def _refilled(batch: _Batch, lanes: _Lanes) -> _Lanes:
    """Give each idle lane the source's next root or, after those, its next fresh start."""
    errands, is_busy = _Errand(*lanes.errand), lanes.walker[-1] != Pace.IDLE
    # Fresh starts take more steps, so they wait until they hold up no lane that is following.
    is_any_following = jnp.any((errands.n_to_follow > 0) | (is_busy & (errands.manner == Manner.FOLLOWING)))

    def one_start(offset: jax.Array, number: jax.Array, known: jax.Array, bounds: jax.Array) -> jax.Array:
        return fresh_start(offset, number, known, batch.box(bounds), batch.scale)

    def fresh_starts() -> jax.Array:
        slots = over_lanes(known_slots)(batch.offset, errands.next_start, Tally(*lanes.tally).n_roots)
        return over_lanes(one_start)(
            batch.offset, errands.next_start, _in_slots(lanes.roots, slots), batch.bounds
        )

    def one_lane(
        walker: jax.Array, errand: _Errand, followed: jax.Array, fresh: jax.Array
    ) -> tuple[Any, ...]:
        is_idle = walker[-1] == Pace.IDLE
        follows = is_idle & (errand.n_to_follow > 0)
        searches = is_idle & ~is_any_following & (errand.effort > 0)
        # A root that is slow to follow has usually vanished. If not, a trade with no starts to make finds it.
        patience = jnp.where(follows & (errand.effort > 0), 0.0, _MAX_ROUNDS_A_WALK)
        manner = jnp.where(searches, fresh[-1], jnp.where(is_idle, float(Manner.FOLLOWING), errand.manner))
        is_rare = (followed[0] > 0) & (followed[0] < 0.02 * batch.scale)
        n_extinct = jnp.where(is_rare.any(), jnp.sum(followed[0] == 0, dtype=float), len(is_rare))
        errand = _Errand(
            errand.n_to_follow - follows,
            errand.next_start + searches,
            jnp.maximum(errand.effort - (manner != Manner.FOLLOWING), 0),
            manner,
            jnp.where(is_idle, patience, errand.rounds_left - 1),
            jnp.where(is_idle, n_extinct, errand.n_extinct),
        )
        new = Walker.at(jnp.where(searches, fresh[:-1], followed[0]))
        return jnp.where(follows | searches, new.packed(), walker), jnp.stack(errand)

    fresh = lax.cond(is_any_following, lambda: lanes.walker[: batch.system.n_states + 1], fresh_starts)
    followed = _in_slots(batch.followed, errands.n_to_follow[None] - 1)
    walker, errand = over_lanes(one_lane)(lanes.walker, errands, followed, fresh)
    return lanes._replace(walker=walker, errand=errand)


def _walked(batch: _Batch, lanes: _Lanes) -> _Lanes:
    def one_lane(packed: jax.Array, manner: jax.Array, p: jax.Array, bounds: jax.Array) -> jax.Array:
        walker = Walker.unpacked(packed)
        linear = linearize(batch.system, walker.x, p)
        return newton_step(walker, linear, manner, batch.box(bounds), batch.scale).packed()

    manner = _Errand(*lanes.errand).manner
    _, walker = lax.while_loop(
        lambda carry: (carry[0] < _STEPS_A_ROUND) & jnp.any(carry[1][-1] == Pace.WALKING),
        lambda carry: (carry[0] + 1, over_lanes(one_lane)(carry[1], manner, batch.p, batch.bounds)),
        (0, lanes.walker),
    )
    return lanes._replace(walker=walker)


def _filed(batch: _Batch, lanes: _Lanes) -> _Lanes:
    """Keep the roots that walkers have reached, where they are new and within the bounds."""
    n_slots, size, _ = lanes.roots.shape

    def judged(x: jax.Array, p: jax.Array, bounds: jax.Array) -> Verdict:
        return verdict(x, linearize(batch.system, x, p), batch.box(bounds), batch.scale)

    def one_lane(
        packed: jax.Array,
        errand: _Errand,
        tally: Tally,
        found: Verdict,
        place: tuple[Any, Any],
        bounds: jax.Array,
    ) -> tuple[jax.Array, ...]:
        walker, is_following = Walker.unpacked(packed), errand.manner == Manner.FOLLOWING
        is_busy = walker.pace != Pace.IDLE
        found = found._replace(is_root=found.is_root & is_busy, is_defined=found.is_defined & is_busy)
        box, is_adjacent = batch.box(bounds), is_following & batch.are_adjacent
        tally, is_added = tallied(tally, found, place[0], is_adjacent, box, batch.scale, n_slots)
        # A root that has gone through 0 leads Newton's method to the one at 0, and not to itself.
        n_extinct = jnp.sum((found.x == 0) & (box[0] == 0), dtype=float)
        has_died_out = found.is_root & is_adjacent & place[0] & (n_extinct > errand.n_extinct)
        tally = tally._replace(crossing=jnp.maximum(tally.crossing, has_died_out * float(Crossing.ZERO)))
        # At a multiple root rounding tosses a walker about until it is lost, though it is all but there.
        is_close = jnp.all(jnp.abs(found.x - walker.x) <= 1e-7 * jnp.abs(walker.x))
        has_stopped = (walker.pace == Pace.ARRIVED) | ((walker.pace == Pace.LOST) & is_close)
        polishes = has_stopped & jnp.any(found.x != walker.x)
        goes_on = (polishes | (walker.pace == Pace.WALKING)) & ~found.is_root
        goes_on &= (is_following | (errand.effort > 0)) & (errand.rounds_left + polishes * _MAX_POLISHES > 0)
        walker = walker._replace(
            x=jnp.where(polishes, found.x, walker.x),
            pace=jnp.where(goes_on, walker.pace, float(Pace.IDLE)),
        )
        return walker.packed(), jnp.stack(tally), jnp.where(is_added, place[1], float(n_slots))

    found = over_lanes(judged)(lanes.walker[:size], batch.p, batch.bounds)
    look_up = over_lanes(looked_up) if n_slots * size <= _MAX_WRITTEN_OUT else jax.vmap(looked_up, -1, -1)
    walker, tally, position = over_lanes(one_lane)(
        lanes.walker,
        _Errand(*lanes.errand),
        Tally(*lanes.tally),
        found,
        look_up(lanes.roots, found.x, found.radius),
        batch.bounds,
    )
    roots = lax.cond(
        position.min() < n_slots, lambda: inserted(lanes.roots, found.x, position), lambda: lanes.roots
    )
    return lanes._replace(walker=walker, roots=roots, tally=tally)
