"""Where a search starts: a quasi-random sequence that depends only on the cell's parameters."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.numerics.roots.newton import Box, Manner

# A cell of a large grid makes only its first few starts. They look for an island that no neighbour
# knows of, so they keep to where roots usually are.
_EARLY_STARTS = 8


def cell_offset(p: jax.Array) -> jax.Array:
    """A number in [0, 1) that is unrelated between cells, however close their parameters."""
    mixed = np.uint64(0x9E3779B97F4A7C15)
    for bits in lax.bitcast_convert_type(p, jnp.uint64):
        mixed = (mixed ^ bits) * np.uint64(0xBF58476D1CE4E5B9)
        mixed ^= mixed >> np.uint64(31)
    return jnp.asarray(mixed >> np.uint64(11)).astype(float) * 2.0**-53


def _draws(offset: jax.Array, number: jax.Array, count: int, skipped: int = 0) -> jax.Array:
    """`count` coordinates of a Kronecker sequence's point, each in (0, 1)."""
    primes = (n for n in itertools.count(2) if all(n % divisor for divisor in range(2, int(n**0.5) + 1)))
    roots = np.sqrt(list(itertools.islice(primes, skipped, skipped + count)))
    position = number * (roots % 1) + offset * (997 * roots)
    return jnp.clip(position - jnp.floor(position), 1e-9, 1 - 1e-9)


def known_slots(offset: jax.Array, number: jax.Array, count: jax.Array) -> jax.Array:
    """Which two of its `count` roots the cell's start of that number is related to: often two in a row."""
    first, second = _draws(offset, number, 2)
    slot = jnp.floor(first * count)
    next_slot = jnp.minimum(slot + 1, count - 1)
    other = jnp.where(second < 0.5, next_slot, jnp.where(second < 0.75, slot, (4 * second - 3) * count))
    return jnp.stack([slot, other])


def fresh_start(
    offset: jax.Array, number: jax.Array, known: jax.Array, bounds: Box, scale: jax.Array
) -> jax.Array:
    """The cell's start of that number, with the manner of the walk from it appended.

    `known` are two of the cell's roots, or NaN if it has none.
    """
    size = len(scale)
    method, face_share, spread, common, along, kinship, *rest = _draws(
        offset, number, 6 + 3 * size, skipped=2
    )
    place, side, face = jnp.stack(rest).reshape(3, size)
    lower, upper = bounds
    is_early = number < _EARLY_STARTS
    spread, face_share = (
        jnp.where(is_early, 0.68 * spread, spread),
        jnp.where(is_early, 0.8 * face_share, face_share),
    )
    anchor = jnp.clip(0.0, lower, upper)
    anywhere = _scattered(anchor, bounds, scale, spread, common, place, side)

    # Equilibria of population models lie on every face of the box.
    is_on_face = face < jnp.where(face_share < 0.65, 0.0, jnp.where(face_share < 0.95, 0.5, 0.95))
    wall = jnp.where(side < 0.85, anchor, jnp.where(side < 0.95, upper, lower))
    wall = jnp.where(jnp.isfinite(wall), wall, anchor)

    # A root that is hard to reach lies between two others, beside one, or off the face that one is on.
    one, other = known
    between = one + along * (other - one)
    beside = one + (2 * place - 1) * along**4 * (jnp.abs(one) + 0.1 * scale)
    related = jnp.where(jnp.all(one == other), beside, between)
    related = jnp.where(
        is_on_face, jnp.where(one == anchor, anywhere, wall), jnp.where(is_on_face.any(), one, related)
    )

    is_related = (kinship < 0.35) & ~jnp.isnan(one[0]) & ~is_early
    x = jnp.where(is_related, related, jnp.where(is_on_face, wall, anywhere))
    manner = jnp.where(method < 0.5, float(Manner.SEARCHING), float(Manner.SEARCHING_PER_CAPITA))
    return jnp.append(jnp.clip(x, lower, upper), manner)


def _scattered(
    anchor: jax.Array,
    bounds: Box,
    scale: jax.Array,
    spread: jax.Array,
    common: jax.Array,
    place: jax.Array,
    side: jax.Array,
) -> jax.Array:
    """Uniform in a finite box, of the states' typical size, or many orders of magnitude from it."""
    above, below = bounds[1] - anchor, anchor - bounds[0]
    goes_up = (below == 0) | ((above > 0) & (side < 0.5))
    room = jnp.where(goes_up, above, below)
    odds = place / (1 - place)
    factor = jnp.select(
        [spread < 0.65, spread < 0.8, spread < 0.92],
        [odds, odds**3, odds * (common / (1 - common)) ** 8],
        odds**8,
    )
    distance = jnp.where((spread < 0.35) & jnp.isfinite(room), room, scale) * jnp.minimum(factor, 1e15)
    distance /= 1 + distance / room
    return anchor + jnp.where(goes_up, distance, -distance)
