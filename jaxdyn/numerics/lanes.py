"""Runs a function of one small problem over many lanes, as a single vectorised loop."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import jaxpr_as_fun

from jaxdyn.numerics.fusion import as_fused_loops, compile_seconds, is_fusible
from jaxdyn.numerics.program import Program
from jaxdyn.numerics.scalarize import NotScalarError, scalarize

# A function of a few large arrays stays in array form if writing it out compiles for longer than this.
_PATIENCE_SECONDS = 2.5
_SECONDS_AN_ARRAY_OPERATION = 0.004


def over_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like ``jax.vmap(function, in_axes=-1, out_axes=-1)``, but about four times as fast on a CPU.

    The function's small arrays are written out as scalars, which drops every zero of a Jacobian,
    and the whole becomes one loop, or a few. Values that it closes over are shared by the lanes. Take
    derivatives inside it and write loops outside it: a function with a loop, a computed index or
    complex numbers falls back to `jax.vmap`. Tuples of scalars pass in and out with no copy.
    """

    def mapped(*arguments: Any) -> Any:
        leaves = jax.tree.leaves(arguments)
        n_lanes = leaves[0].shape[-1]
        one_lane = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[:-1], leaf.dtype), arguments)
        # A new function each time: JAX would otherwise reuse a trace with stale closed-over values.
        closed, shapes = jax.make_jaxpr(lambda *lane: function(*lane), return_shape=True)(*one_lane)
        wanted, structure = jax.tree.flatten(shapes)
        try:
            program = scalarize(closed)
        except NotScalarError:
            program = None
        patience = max(_PATIENCE_SECONDS, _SECONDS_AN_ARRAY_OPERATION * _n_operations(closed.jaxpr))
        if program is None or not is_fusible(program) or compile_seconds(program) > patience:
            return jax.tree.unflatten(structure, jax.vmap(jaxpr_as_fun(closed), -1, -1)(*leaves))
        shared = [value[..., None] for value in closed.consts if isinstance(value, jax.core.Tracer)]
        rows = [row for leaf in [*leaves, *shared] for row in _rows(leaf)]
        run = as_fused_loops if _targets_cpu() else _as_elementwise
        results = iter(run(program, rows, n_lanes))
        return jax.tree.unflatten(
            structure, [_stacked([next(results) for _ in range(leaf.size)], leaf, n_lanes) for leaf in wanted]
        )

    return mapped


def _n_operations(jaxpr: Any) -> int:
    called = [equation.params.get("jaxpr") for equation in jaxpr.eqns]
    return sum(1 if inner is None else _n_operations(getattr(inner, "jaxpr", inner)) for inner in called)


def _rows(leaf: Any) -> list[Any]:
    if leaf.ndim == 1:
        return [leaf]
    flat = leaf.reshape(math.prod(leaf.shape[:-1]), leaf.shape[-1])
    return [lax.index_in_dim(flat, row, keepdims=False) for row in range(len(flat))]


def _stacked(rows: list[jax.Array], wanted: jax.ShapeDtypeStruct, n_lanes: int) -> jax.Array:
    if not rows:
        return jnp.zeros((*wanted.shape, n_lanes), wanted.dtype)
    return jnp.stack(rows).reshape(*wanted.shape, n_lanes) if wanted.shape else rows[0]


def _targets_cpu() -> bool:
    device = jax.config.values["jax_default_device"]
    return (getattr(device, "platform", device) or jax.default_backend()) == "cpu"


def _as_elementwise(program: Program, rows: Sequence[Any], n_lanes: int) -> list[jax.Array]:
    """A GPU's compiler fuses these by itself."""
    lanes = [jnp.broadcast_to(row, n_lanes) for row in rows]
    return program.evaluate(lanes, constant=lambda value: jnp.full(n_lanes, value, value.dtype))
