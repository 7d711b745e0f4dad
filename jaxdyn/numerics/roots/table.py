"""The roots known so far in the cells of a block."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.numerics.roots.newton import Box
from jaxdyn.numerics.roots.verdict import Verdict

#: So many distinct loose roots are taken for a continuum, and no more of them are kept.
CONTINUUM = 4


class Crossing(IntEnum):
    """Which bound a neighbouring cell's equilibrium lies beyond in this cell."""

    NOT_COMPUTED = 0
    NONE = 1
    #: A lower bound of 0: the ordinary loss of a population.
    ZERO = 2
    LOWER = 3
    UPPER = 4


class Tally(NamedTuple):
    """What is known of a cell besides its roots. All are 0 at first."""

    n_roots: Any
    n_loose: Any
    #: Differs little between cells whose roots are alike.
    fingerprint: Any
    crossing: Any
    has_overflowed: Any
    is_defined: Any


class Table(NamedTuple):
    #: (row, slot, state), in lexicographic order and NaN last.
    roots: Any
    #: (the fields of a Tally, row).
    tallies: Any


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


def seeded_table(spare: Table, seeds: jax.Array) -> Table:
    """A table like `spare` that is empty but for `seeds` ``(seed, slot, state)`` in its last rows."""
    blank = len(spare.roots) - len(seeds)
    counts = jnp.sum(~jnp.isnan(seeds[:, :, 0]), axis=1, dtype=float)
    return Table(
        jnp.full_like(spare.roots, jnp.nan).at[blank:].set(seeds),
        jnp.zeros_like(spare.tallies).at[0, blank:].set(counts),
    )


def compact_tallies(tallies: jax.Array) -> Tally:
    """A table's tallies in small types, which the host compares quickly."""
    types = Tally("int16", "int8", "float32", "int8", "int8", "int8")
    return Tally(*(column.astype(dtype) for column, dtype in zip(tallies, types, strict=True)))


def rows_of(array: jax.Array, rows: jax.Array) -> jax.Array:
    """Those rows, with the lanes last."""
    return jnp.moveaxis(array.at[rows].get(mode="clip", wrap_negative_indices=False), 0, -1)


def looked_up(roots: jax.Array, x: jax.Array, radius: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Whether a root is among one cell's, and how many of them come before it."""
    # The radius is of first order, and copies of a multiple root lie a few times farther apart.
    ties = jnp.abs(roots - x) <= 5 * radius
    precedes = jnp.zeros(len(roots), bool)
    for state in reversed(range(len(x))):
        precedes = jnp.where(ties[:, state], precedes, roots[:, state] < x[state])
    return ties.all(axis=1).any(), jnp.sum(jnp.where(precedes, 1.0, 0.0))


def tallied(
    tally: Tally,
    found: Verdict,
    is_known: jax.Array,
    is_adjacent: jax.Array,
    box: Box,
    scale: jax.Array,
    slots: int,
) -> tuple[Tally, jax.Array]:
    """One cell's tally after a verdict, and whether its roots gain the point.

    `is_adjacent` says that the point was followed from an adjacent cell.
    """
    beyond = [
        jnp.any((found.x < box[0]) & (box[0] == 0)),
        jnp.any(found.x < box[0]),
        jnp.any(found.x > box[1]),
    ]
    crossing = jnp.select(
        beyond, [float(side) for side in (Crossing.ZERO, Crossing.LOWER, Crossing.UPPER)], 0.0
    )
    is_new = found.is_root & (crossing == 0) & ~is_known & ~(found.is_loose & (tally.n_loose >= CONTINUUM))
    is_added = is_new & (tally.n_roots < slots)
    return Tally(
        tally.n_roots + is_added,
        tally.n_loose + (is_added & found.is_loose),
        tally.fingerprint + jnp.where(is_added & ~found.is_loose, _fingerprint(found.x, scale), 0.0),
        jnp.maximum(tally.crossing, jnp.where(found.is_root & is_adjacent & ~found.is_loose, crossing, 0.0)),
        jnp.where(is_new & ~is_added, 1.0, tally.has_overflowed),
        jnp.where(found.is_defined, 1.0, tally.is_defined),
    ), is_added


def inserted(roots: jax.Array, x: jax.Array, position: jax.Array) -> jax.Array:
    """Roots ``(slot, state, lane)`` with `x` at each lane's position, if that is a slot."""
    slot = jnp.arange(len(roots), dtype=float)[:, None, None]
    return jnp.where(slot < position, roots, jnp.where(slot == position, x, jnp.roll(roots, 1, axis=0)))


def _fingerprint(x: jax.Array, scale: jax.Array) -> jax.Array:
    # The bits of a float are its logarithm, near enough.
    bits = lax.bitcast_convert_type(1 + jnp.abs(x) * (1e3 / scale), jnp.int64)
    logarithm = bits.astype(float) * 2.0**-52 - 1023
    return jnp.where(x < 0, -logarithm, logarithm) @ (1 + 0.5 * np.sin(np.arange(len(x)) ** 2))
