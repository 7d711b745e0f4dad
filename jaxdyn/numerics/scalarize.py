"""Rewrites a jaxpr on small arrays as a straight-line program on their elements."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from jaxdyn.numerics.program import Builder, Program, Step, Value

# Past this size, writing an array out costs more in compilation than it gains.
MAX_ELEMENTS = 20_000


class NotScalarError(Exception):
    """The function uses `operation`, which has no straight-line scalar form."""

    def __init__(self, operation: str) -> None:
        super().__init__(operation)
        self.operation = operation


_ELEMENTWISE = frozenset(
    """
    abs acos acosh add and asin asinh atan atan2 atanh bitcast_convert_type cbrt ceil clamp
    convert_element_type cos cosh div eq erf erfc exp exp2 expm1 floor ge gt integer_pow is_finite
    le log log1p log2 logistic lt max min mul ne neg nextafter not one_minus_square or pow rem round
    rsqrt select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh sqrt square
    sub tan tanh xor
    """.split()  # noqa: SIM905
)
_IDENTITIES = frozenset({"copy", "copy_p", "stop_gradient", "name", "pvary", "sharding_constraint"})
_CALLS = frozenset(
    {"jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}
)
_REDUCTIONS = {
    "reduce_sum": (lax.add_p, 0),
    "reduce_prod": (lax.mul_p, 1),
    "reduce_max": (lax.max_p, None),
    "reduce_min": (lax.min_p, None),
    "reduce_and": (lax.and_p, True),
    "reduce_or": (lax.or_p, False),
}


def scalarize(closed: ClosedJaxpr) -> Program:
    """The program from the elements of the jaxpr's inputs to those of its outputs, both in C order.

    Constants that are tracers of an enclosing trace become further inputs, after the others.
    Derivatives must be taken first: custom derivative rules do not survive.
    """
    inputs: list[Step] = []

    def new_input(aval: Any) -> np.ndarray:
        _require_plain(aval)
        steps = [Step(None, (), {}, np.dtype(aval.dtype)) for _ in range(math.prod(aval.shape))]
        inputs.extend(steps)
        return _array(steps, aval.shape)

    arguments = [new_input(aval) for aval in closed.in_avals]
    constants = [new_input(c) if isinstance(c, jax.core.Tracer) else _constant(c) for c in closed.consts]
    builder = Builder()
    outputs = _expand(builder, closed.jaxpr, constants, arguments)
    return builder.finish(inputs, [value for output in outputs for value in output.flat])


def _require_plain(aval: Any) -> None:
    if not isinstance(getattr(aval, "dtype", None), np.dtype) or aval.dtype.kind not in "biuf":
        raise NotScalarError(f"values of type {getattr(aval, 'dtype', aval)}")
    if math.prod(aval.shape) > MAX_ELEMENTS:
        raise NotScalarError(f"an array of more than {MAX_ELEMENTS} elements")


def _array(values: Sequence[Value], shape: Sequence[int]) -> np.ndarray:
    return np.fromiter(values, object, len(values)).reshape(shape)


def _constant(value: Any, dtype: Any = None) -> np.ndarray:
    array = np.asarray(value, dtype)
    _require_plain(array)
    return _array(list(array.flat), array.shape)


def _known(array: np.ndarray, operation: str) -> np.ndarray:
    if any(isinstance(value, Step) for value in array.flat):
        raise NotScalarError(f"{operation} with a computed index")
    return np.array(list(array.flat), "int32").reshape(array.shape)


def _expand(builder: Builder, jaxpr: Any, constants: list[np.ndarray], arguments: list[Any]) -> list[Any]:
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(atom: Any) -> np.ndarray:
        dtype = atom.aval.dtype
        return _constant(atom.val, dtype) if isinstance(atom, Literal) else known[atom]

    for equation in jaxpr.eqns:
        for variable in equation.outvars:
            _require_plain(variable.aval)
        results = _expand_equation(builder, equation, [read(atom) for atom in equation.invars])
        results = results if isinstance(results, list) else [results]
        for variable, result in zip(equation.outvars, results, strict=True):
            array = result if isinstance(result, np.ndarray) else _array([result], ())
            known[variable] = array.reshape(variable.aval.shape)
    return [read(atom) for atom in jaxpr.outvars]


def _expand_call(builder: Builder, called: Any, arguments: list[Any]) -> list[Any]:
    constants = list(getattr(called, "consts", ()))
    if any(isinstance(constant, jax.core.Tracer) for constant in constants):
        raise NotScalarError("a nested closure")
    return _expand(builder, getattr(called, "jaxpr", called), list(map(_constant, constants)), arguments)


def _elementwise(function: Callable[..., Value], *operands: np.ndarray) -> np.ndarray:
    together = np.broadcast(*operands)
    return _array([function(*values) for values in together], together.shape)


def _expand_equation(builder: Builder, equation: JaxprEqn, operands: list[Any]) -> Any:
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return _expand_call(builder, params.get("jaxpr") or params["call_jaxpr"], operands)
    if name in _IDENTITIES:
        return operands
    if not equation.outvars:
        raise NotScalarError(name)
    aval: Any = equation.outvars[0].aval

    def operation(primitive: Any, dtype: Any = aval.dtype, **settings: Any) -> Callable[..., Value]:
        return functools.partial(builder.apply, primitive, dtype=np.dtype(dtype), **settings)

    def fold(primitive: Any, values: np.ndarray, unit: Any) -> np.ndarray:
        """Combine along the last axis."""
        rows = values.reshape(math.prod(aval.shape), -1) if values.size else [()] * math.prod(aval.shape)
        combined = [
            functools.reduce(operation(primitive), row) if len(row) else aval.dtype.type(unit) for row in rows
        ]
        return _array(combined, aval.shape)

    if name in _ELEMENTWISE:
        return _elementwise(operation(equation.primitive, **params), *operands)
    if name == "add_any":
        return _elementwise(operation(lax.add_p), *operands)
    if name in _REDUCTIONS:
        primitive, unit = _REDUCTIONS[name]
        axes = params["axes"]
        return fold(primitive, np.moveaxis(operands[0], axes, range(-len(axes), 0)), unit)
    if name in ("argmax", "argmin"):
        rows = np.moveaxis(operands[0], params["axes"][0], -1).reshape(math.prod(aval.shape), -1)
        return _array([_extreme_position(builder, row, name, aval.dtype) for row in rows], aval.shape)
    if name == "dot_general":
        if any(atom.aval.dtype != aval.dtype for atom in equation.invars):  # type: ignore[attr-defined]
            raise NotScalarError("a matrix product of mixed types")
        products = _elementwise(operation(lax.mul_p), *_aligned(operands, params["dimension_numbers"]))
        return fold(lax.add_p, products, 0)
    if name == "cumsum" and not params["reverse"]:
        return np.frompyfunc(operation(lax.add_p), 2, 1).accumulate(operands[0], params["axis"])
    if name == "cond" and not isinstance(operands[0].item(), Step):
        return _expand_call(builder, params["branches"][operands[0].item()], operands[1:])
    if name == "cond" and not equation.effects:
        branches = [_expand_call(builder, branch, operands[1:]) for branch in params["branches"]]
        return [
            _elementwise(operation(lax.select_n_p, variable.aval.dtype), operands[0], *cases)  # type: ignore[attr-defined]
            for variable, *cases in zip(equation.outvars, *branches, strict=True)
        ]
    if name in ("scatter-add", "scatter_add"):
        return _scatter_add(operation(lax.add_p), equation, *operands)
    return _rearranged(equation, operands)


def _extreme_position(builder: Builder, values: np.ndarray, name: str, dtype: np.dtype) -> Value:
    """The first position of the largest or the smallest value. A NaN is never it, unless it is first."""
    best, position = values[0], dtype.type(0)
    for candidate, value in enumerate(values[1:], 1):
        wins = builder.apply(lax.gt_p if name == "argmax" else lax.lt_p, value, best, dtype=np.dtype(bool))
        best = builder.apply(lax.select_n_p, wins, best, value, dtype=best.dtype)
        position = builder.apply(lax.select_n_p, wins, position, dtype.type(candidate), dtype=dtype)
    return position


def _aligned(operands: list[np.ndarray], dimension_numbers: Any) -> tuple[np.ndarray, np.ndarray]:
    """A product's operands as (batch, left's own, right's own, contracted), ready to broadcast."""

    def grouped(array: np.ndarray, contracted: Sequence[int], batch: Sequence[int]) -> np.ndarray:
        own = [axis for axis in range(array.ndim) if axis not in (*contracted, *batch)]
        sizes = [math.prod(array.shape[axis] for axis in group) for group in (batch, own, contracted)]
        return array.transpose([*batch, *own, *contracted]).reshape(sizes)

    contracted, batch = dimension_numbers
    left, right = map(grouped, operands, contracted, batch)
    if left.size * right.shape[1] > MAX_ELEMENTS:
        raise NotScalarError("a large matrix product")
    return left[:, :, None], right[:, None]


def _scatter_add(add: Any, equation: JaxprEqn, target: Any, indices: Any, updates: Any) -> np.ndarray:
    where = _known(indices, "scatter")

    def scatter(values: Any) -> Any:
        return equation.primitive.bind(np.zeros(target.shape), where, values, **equation.params)

    # The transpose of a scatter reads each update's destination; 0 marks one that is dropped.
    with jax.ensure_compile_time_eval():
        labels = np.arange(1.0, target.size + 1).reshape(target.shape)
        (destinations,) = jax.linear_transpose(scatter, np.zeros(updates.shape))(labels)
    result = target.flatten()
    for destination, update in zip(np.asarray(destinations, int).flat, updates.flat, strict=True):
        if destination:
            result[destination - 1] = add(result[destination - 1], update)
    return result


def _rearranged(equation: JaxprEqn, operands: list[Any]) -> Any:
    """Operations that only move elements."""
    name, params = equation.primitive.name, equation.params
    aval: Any = equation.outvars[0].aval
    match name:
        case "iota":
            return _constant(np.indices(aval.shape)[params["dimension"]], aval.dtype)
        case "platform_index" if None in params["platforms"]:
            return _constant(params["platforms"].index(None), aval.dtype)
        case "broadcast_in_dim":
            sizes = dict(zip(params["broadcast_dimensions"], operands[0].shape, strict=True))
            padded = operands[0].reshape([sizes.get(axis, 1) for axis in range(len(aval.shape))])
            return np.broadcast_to(padded, aval.shape)
        case "squeeze":
            return operands[0]
        case "reshape":
            return operands[0].transpose(params["dimensions"] or range(operands[0].ndim))
        case "transpose":
            return operands[0].transpose(params["permutation"])
        case "rev":
            return np.flip(operands[0], params["dimensions"])
        case "slice":
            strides = params["strides"] or [1] * operands[0].ndim
            return operands[0][tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]
        case "concatenate":
            return np.concatenate(operands, params["dimension"])
        case "stack":
            return np.stack(operands, params["axis"])
        case "unstack":
            return list(np.moveaxis(operands[0], params["axis"], 0))
        case "split":
            return list(np.split(operands[0], np.cumsum(params["sizes"])[:-1], params["axis"]))
        case "tile":
            return np.tile(operands[0], params["reps"])
        case "pad" | "gather" | "scatter" | "dynamic_slice" | "dynamic_update_slice":
            return _moved_by_label(equation, operands)
    raise NotScalarError(name)


def _moved_by_label(equation: JaxprEqn, operands: list[Any]) -> np.ndarray:
    """Let JAX move numbered labels, and then put the elements where their labels went."""
    name = equation.primitive.name
    data = {"pad": (0, 1), "scatter": (0, 2), "dynamic_update_slice": (0, 1)}.get(name, (0,))
    pool: list[Value] = []
    arguments = []
    for position, operand in enumerate(operands):
        if position in data:
            arguments.append(np.arange(operand.size, dtype=float).reshape(operand.shape) + len(pool))
            pool.extend(operand.flat)
        else:
            arguments.append(_known(operand, name))
    params = {**equation.params, "fill_value": -1} if name == "gather" else equation.params
    with jax.ensure_compile_time_eval():
        labels = np.asarray(equation.primitive.bind(*arguments, **params)).astype(int)
    if (labels < 0).any():
        raise NotScalarError("an index out of range")
    return _array([pool[label] for label in labels.flat], labels.shape)
