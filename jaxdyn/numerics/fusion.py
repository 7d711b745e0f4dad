"""Makes XLA's CPU compiler emit a scalar program as a few vectorised loops over lanes.

Left alone, it gives every output a loop of its own and recomputes what they share. A reduction is
the one operation whose outputs share a loop, so the program goes in a reduction's combiner.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.numerics.program import Program, Step

# XLA splits a combiner of more than 2,000 operations, and then needs minutes to compile it.
_MAX_OPERATIONS = 1400
# LLVM does not vectorise a loop with more than 250 loads and stores.
_MAX_OPERANDS = 116
# These become dozens of operations each.
_COMPOSITE = frozenset(
    {"acos", "acosh", "asin", "asinh", "atanh", "cosh", "erf", "erfc", "nextafter", "sinh"}
)

_EMPTY, _ARGUMENTS, _RESULTS = np.float64(0), np.float64(1), np.float64(2)


def as_fused_loops(program: Program, rows: Sequence[Any], n_lanes: int) -> list[jax.Array]:
    """The program's outputs, each ``(n_lanes,)``, from inputs that broadcast to that shape."""
    known: dict[Any, Any] = dict(zip(program.inputs, rows, strict=True))
    for piece in _pieces(program):
        results = _as_one_loop(piece, [known[value] for value in piece.inputs], n_lanes)
        known.update(zip(piece.outputs, results, strict=True))
    return [jnp.broadcast_to(known.get(value, value), n_lanes) for value in program.outputs]


def is_fusible(program: Program) -> bool:
    """XLA aborts on a reduction over floats of mixed precision."""
    ends = (value for piece in _pieces(program) for value in (*piece.inputs, *piece.outputs))
    return all(value.dtype.kind != "f" or value.dtype == np.float64 for value in ends)


def compile_seconds(program: Program) -> float:
    """A rough estimate for `as_fused_loops`. A loop's operands cost far more than its steps."""
    return sum(len(p.steps) / 4000 + _width(p.inputs, p.outputs) / 250 for p in _pieces(program))


def _pieces(program: Program) -> Iterator[Program]:
    """Consecutive runs of steps, each as long as one loop may be."""
    last_use = {operand: at for at, step in enumerate(program.steps) for operand in _variables(step.operands)}
    last_use.update(dict.fromkeys(_variables(program.outputs), len(program.steps)))
    # Dictionaries serve as ordered sets, which keeps the compiled code the same from run to run.
    steps: dict[Step, None] = {}
    inputs: dict[Step, None] = {}
    outputs: dict[Step, None] = {}
    n_operations = 0
    for position, step in enumerate(program.steps):
        for operand in _variables(step.operands):
            if operand not in steps:
                inputs[operand] = None
            elif last_use[operand] == position:
                outputs.pop(operand, None)
        steps[step] = outputs[step] = None
        n_operations += 50 if str(step.primitive) in _COMPOSITE else 1
        is_wide = len(inputs) + len(outputs) >= _MAX_OPERANDS and _width(inputs, outputs) >= _MAX_OPERANDS
        if is_wide or n_operations >= _MAX_OPERATIONS or step is program.steps[-1]:
            yield Program(tuple(inputs), tuple(steps), tuple(outputs))
            steps, inputs, outputs, n_operations = {}, {}, {}, 0


def _variables(values: Sequence[Any]) -> list[Step]:
    return [value for value in values if isinstance(value, Step)]


def _width(inputs: Iterable[Any], outputs: Iterable[Any]) -> int:
    return (Counter(value.dtype for value in inputs) | Counter(value.dtype for value in outputs)).total()


def _places(values: Sequence[Any]) -> list[tuple[np.dtype, int]]:
    """A reduction's results have its operands' types, so values are numbered within each type."""
    counts: Counter[np.dtype] = Counter()
    places = []
    for value in values:
        places.append((value.dtype, counts[value.dtype]))
        counts[value.dtype] += 1
    return places


def _as_one_loop(program: Program, rows: Sequence[Any], n_lanes: int) -> list[jax.Array]:
    """Reduce two copies of the arguments to the results.

    A tag makes the combiner right in any order of combination, and the compiler folds it away.
    """
    argument_places, result_places = _places(program.inputs), _places(program.outputs)
    places = list(dict.fromkeys([*argument_places, *result_places]))
    # Behind a call, because StableHLO's search for unused results takes exponential time in a combiner.
    evaluate = jax.jit(lambda values: program.evaluate(values))

    def combine(left: Sequence[Any], right: Sequence[Any]) -> tuple[Any, ...]:
        right_is_empty = lax.eq(right[0], _EMPTY)
        tag, *values = (lax.select(right_is_empty, *pair) for pair in zip(left, right, strict=True))
        held = dict(zip(places, values, strict=True))
        results = dict(zip(result_places, evaluate([held[place] for place in argument_places]), strict=True))
        is_due = lax.eq(tag, _ARGUMENTS)
        return lax.select(is_due, _RESULTS, tag), *(
            lax.select(is_due, results[place], held[place]) if place in results else place[0].type(0)
            for place in places
        )

    given = dict(zip(argument_places, rows, strict=True))
    zeros = [dtype.type(0) for dtype, _ in places]
    operands = [_ARGUMENTS, *(given.get(place, zero) for place, zero in zip(places, zeros, strict=True))]
    copies = tuple(_twice(operand, n_lanes) for operand in operands)
    reduced = dict(zip(places, lax.reduce(copies, (_EMPTY, *zeros), combine, (0,))[1:], strict=True))
    return [reduced[place] for place in result_places]


def _twice(row: Any, n_lanes: int) -> jax.Array:
    return lax.broadcast_in_dim(row, (2, n_lanes), (1,) * np.ndim(row))
