"""Repeats a step of one lane over many lanes."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.numerics.lanes import over_lanes

Carry = TypeVar("Carry")

# A CPU runs narrow tiles in turn, so that a slow lane holds up few others. Wider batches are a GPU's.
_TILE, _WIDEST_TILED = 32, 1024
_MOST_ROWS_IN_PAIRS = 20


def repeat_over_lanes(
    step: Callable[[Carry, Any], tuple[Carry, jax.Array]], carry: Carry, data: Any
) -> Carry:
    """Repeat ``carry, goes_on = step(carry, data)`` until no lane goes on.

    `carry` and `data` are pytrees whose last axis runs over the lanes, and `step` is written for
    one lane. It must leave a lane that has ended as it is, since the others keep the loop going.
    """
    n_lanes = jax.tree.leaves(carry)[0].shape[-1]
    looped = (carry, jnp.ones(n_lanes, bool))
    first = _packed(looped, n_lanes)
    width = _TILE if n_lanes % _TILE == 0 and n_lanes <= _WIDEST_TILED else n_lanes
    # A small system's step is one long chain of dependent operations: a core overlaps two of them.
    together = 2 if len(first) <= _MOST_ROWS_IN_PAIRS and width % 2 == 0 else 1

    def one_lane(rows: jax.Array, shared: jax.Array) -> jax.Array:
        return _packed(step(_unpacked(rows, looped)[0], _unpacked(shared, data)))

    def one_tile(tile: tuple[jax.Array, jax.Array]) -> jax.Array:
        stepped = over_lanes(jax.vmap(one_lane, -1, -1))
        return jax.lax.while_loop(
            lambda rows: jnp.any(rows[-1] > 0), lambda rows: stepped(rows, tile[1]), tile[0]
        )

    tiles = tuple(
        rows.reshape(len(rows), n_lanes // width, together, width // together).swapaxes(0, 1)
        for rows in (first, _packed(data, n_lanes))
    )
    return _unpacked(jax.lax.map(one_tile, tiles).swapaxes(0, 1).reshape(first.shape), looped)[0]


def _packed(tree: Any, *lanes: int) -> jax.Array:
    """One matrix. A loop copies each array that it carries, and XLA hands many copies to other threads."""
    parts = [jnp.asarray(leaf, float).reshape(-1, *lanes) for leaf in jax.tree.leaves(tree) if jnp.size(leaf)]
    return jnp.concatenate([jnp.zeros((0, *lanes)), *parts])


def _unpacked(rows: jax.Array, like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([math.prod(leaf.shape[:-1]) for leaf in leaves], dtype=int).tolist()
    parts = zip(leaves, jnp.split(rows, ends)[:-1], strict=True)
    return jax.tree.unflatten(
        structure, [part.reshape(leaf.shape[:-1] + rows.shape[1:]).astype(leaf.dtype) for leaf, part in parts]
    )
