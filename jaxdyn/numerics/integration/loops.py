"""Repeats a step of one lane over many lanes."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.numerics.lanes import over_lanes

Carry = TypeVar("Carry")

_MOST_ROWS_IN_PAIRS = 20


def repeat_over_lanes(
    step: Callable[[Carry, Any], tuple[Carry, jax.Array]], carry: Carry, data: Any
) -> Carry:
    """Repeat ``carry, goes_on = step(carry, data)`` until no lane goes on.

    `carry` and `data` are pytrees whose last axis runs over the lanes, and `step` is written for
    one lane. It must leave a lane that has ended as it is, since the others keep the loop going.
    """
    # The loop carries one matrix. With an array for each leaf it would copy each at every step,
    # and XLA's CPU runtime would hand those copies to other threads, which costs more than the step.
    leaves, structure = jax.tree.flatten(carry)
    ends = np.cumsum([math.prod(leaf.shape[:-1]) for leaf in leaves]).tolist()

    def packed(tree: Carry, goes_on: jax.Array) -> jax.Array:
        parts = [*jax.tree.leaves(tree), goes_on]
        return jnp.concatenate([jnp.asarray(part, float).reshape(-1, *goes_on.shape) for part in parts])

    def unpacked(rows: jax.Array) -> Carry:
        parts = zip(leaves, jnp.split(rows, ends)[:-1], strict=True)
        return structure.unflatten(
            [part.reshape(leaf.shape[:-1] + rows.shape[1:]).astype(leaf.dtype) for leaf, part in parts]
        )

    n_lanes = leaves[0].shape[-1]
    # A small system's step is one long chain of dependent operations: a core overlaps two of them.
    together = 2 if ends[-1] <= _MOST_ROWS_IN_PAIRS and n_lanes % 2 == 0 else 1
    stepped = over_lanes(jax.vmap(lambda rows, shared: packed(*step(unpacked(rows), shared)), -1, -1))
    first, shared = jax.tree.map(
        lambda leaf: leaf.reshape(*leaf.shape[:-1], together, n_lanes // together),
        (packed(carry, jnp.ones(n_lanes)), data),
    )
    last = jax.lax.while_loop(lambda rows: jnp.any(rows[-1] > 0), lambda rows: stepped(rows, shared), first)
    return unpacked(last.reshape(-1, n_lanes))
