"""Repeats a step of one lane over many lanes."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxdyn.numerics.lanes import over_lanes

Carry = TypeVar("Carry")

_MOST_ROWS = 24


def repeat_over_lanes(
    step: Callable[[Carry, Any], tuple[Carry, jax.Array]], carry: Carry, data: Any
) -> Carry:
    """Repeat ``carry, goes_on = step(carry, data)`` until no lane goes on.

    `carry` and `data` are pytrees whose last axis runs over the lanes, and `step` is written for
    one lane. It must leave a lane that has ended as it is, since the others keep the loop going.
    """
    data_rows = _as_rows(data)

    def one_lane(rows: Any, shared: Any) -> Any:
        stepped, goes_on = step(_as_arrays(rows, carry), _as_arrays(shared, data))
        return _as_rows(stepped, carry), jnp.where(goes_on, 1.0, 0.0)

    def body(loop: Any) -> Any:
        return over_lanes(one_lane)(loop[0], data_rows)

    going = jnp.ones(jax.tree.leaves(carry)[0].shape[-1])
    rows, _ = jax.lax.while_loop(lambda loop: jnp.any(loop[1] > 0), body, (_as_rows(carry), going))
    return _as_arrays(rows, carry)


def _is_split(leaf: Any) -> bool:
    """Separate rows spare the loop a copy at each step."""
    return leaf.ndim == 2 and 0 < len(leaf) <= _MOST_ROWS


def _as_rows(tree: Any, like: Any = None) -> Any:
    return jax.tree.map(
        lambda whole, leaf: tuple(leaf) if _is_split(whole) else leaf, tree if like is None else like, tree
    )


def _as_arrays(rows: Any, like: Any) -> Any:
    return jax.tree.map(lambda whole, leaf: jnp.stack(leaf) if _is_split(whole) else leaf, like, rows)
