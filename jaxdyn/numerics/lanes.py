"""Runs a function of one small problem over many lanes, as a single vectorised loop."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.numerics.program import Program
from jaxdyn.numerics.scalarize import NotScalarError, scalarize

# Longer programs take XLA too long to compile as one loop, and stay in array form.
MAX_STEPS = 12_000

_EMPTY, _ARGUMENTS, _RESULTS = np.float64(0), np.float64(1), np.float64(2)


def over_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like ``jax.vmap(function, in_axes=-1, out_axes=-1)``, but about four times as fast on a CPU.

    The function's small arrays are written out as scalars, which drops every zero of a Jacobian,
    and the whole becomes one loop. Values that it closes over are shared by the lanes. Take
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
        if program is None or len(program.steps) > MAX_STEPS:
            return structure.unflatten(jax.vmap(jax.extend.core.jaxpr_as_fun(closed), -1, -1)(*leaves))
        shared = [value[..., None] for value in closed.consts if isinstance(value, jax.core.Tracer)]
        rows = [row for leaf in [*leaves, *shared] for row in _rows(leaf)]
        run = _as_one_loop if _targets_cpu() else _as_elementwise
        results = iter(run(program, rows, n_lanes))
        return structure.unflatten(
            [_stacked([next(results) for _ in range(leaf.size)], leaf, n_lanes) for leaf in wanted]
        )

    return mapped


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
    device = jax.config.jax_default_device
    return (getattr(device, "platform", device) or jax.default_backend()) == "cpu"


def _as_elementwise(program: Program, rows: Sequence[Any], n_lanes: int) -> list[jax.Array]:
    """A GPU's compiler fuses these by itself."""
    lanes = [jnp.broadcast_to(row, n_lanes) for row in rows]
    return program.evaluate(lanes, constant=lambda value: jnp.full(n_lanes, value, value.dtype))


def _as_one_loop(program: Program, rows: Sequence[Any], n_lanes: int) -> list[jax.Array]:
    """Put the program in the combiner of a reduction over two copies of its arguments.

    XLA's CPU compiler gives every output a loop of its own and recomputes what they share; a
    reduction is the one operation whose outputs share a loop. A tag makes the combiner right in
    any order of combination, and the compiler folds the tag away.
    """
    used = [position for position, is_used in enumerate(program.used_inputs()) if is_used]
    argument_places = _places([program.inputs[position].dtype for position in used])
    distinct = list({id(output): output for output in program.outputs}.values())
    result_places = _places([output.dtype for output in distinct])
    places = list(dict.fromkeys([*argument_places, *result_places]))
    compact = Program(tuple(program.inputs[position] for position in used), program.steps, tuple(distinct))

    # Behind a call, because StableHLO's search for unused results takes exponential time in a combiner.
    evaluate = jax.jit(lambda values: compact.evaluate(values))

    def combine(left: Sequence[Any], right: Sequence[Any]) -> tuple[Any, ...]:
        right_is_empty = lax.eq(right[0], _EMPTY)
        tag, *values = (lax.select(right_is_empty, *pair) for pair in zip(left, right, strict=True))
        held = dict(zip(places, values, strict=True))
        results = dict(zip(result_places, evaluate([held[p] for p in argument_places]), strict=True))
        is_due = lax.eq(tag, _ARGUMENTS)
        return lax.select(is_due, _RESULTS, tag), *(
            lax.select(is_due, results[place], held[place]) if place in results else place[0].type(0)
            for place in places
        )

    given = dict(zip(argument_places, (rows[position] for position in used), strict=True))
    zeros = [dtype.type(0) for dtype, _ in places]
    operands = [_ARGUMENTS, *(given.get(place, zero) for place, zero in zip(places, zeros, strict=True))]
    copies = tuple(jnp.broadcast_to(operand, (2, n_lanes)) for operand in operands)
    reduced = dict(zip(places, lax.reduce(copies, (_EMPTY, *zeros), combine, (0,))[1:], strict=True))
    by_output = {id(output): reduced[place] for output, place in zip(distinct, result_places, strict=True)}
    return [by_output[id(output)] for output in program.outputs]


def _places(dtypes: Sequence[np.dtype]) -> list[tuple[np.dtype, int]]:
    """A reduction's results have its operands' types, so values are numbered within each type."""
    counts: dict[np.dtype, int] = defaultdict(int)
    places = []
    for dtype in dtypes:
        places.append((dtype, counts[dtype]))
        counts[dtype] += 1
    return places
