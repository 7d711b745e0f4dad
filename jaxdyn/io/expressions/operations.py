"""The whitelist: every operation that an expression can apply."""

import math
from collections.abc import Callable, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

# Past this, repeated multiplication is no longer the better way to a power.
_LARGEST_WHOLE_EXPONENT = 1024


class Operation(NamedTuple):
    """`function` takes the array module (NumPy or jax.numpy) and then `arity` operands."""

    arity: int
    function: Callable[..., Any]
    #: How many leading operands are truth values. The others are real.
    conditions: int = 0


def _library(name: str, arity: int = 1, conditions: int = 0) -> Operation:
    return Operation(arity, lambda xp, *operands: getattr(xp, name)(*operands), conditions)


def _error_function(name: str) -> Operation:
    return Operation(1, lambda xp, x: getattr(math if xp is np else import_module("jax.lax"), name)(x))


def _power(xp: ModuleType, base: Any, exponent: Any) -> Any:
    # A whole exponent keeps every derivative finite at zero and defined for a negative base.
    if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= _LARGEST_WHOLE_EXPONENT:
        return xp.power(base, int(exponent))
    return xp.power(base, exponent)


_SAME_NAME = "abs cbrt ceil cos cosh exp expm1 floor log log10 log1p log2 sign sin sinh sqrt tan tanh"
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")

OPERATIONS: dict[str, Operation] = {
    "+": _library("add", 2),
    "-": _library("subtract", 2),
    "*": _library("multiply", 2),
    "/": _library("divide", 2),
    "^": Operation(2, _power),
    "unary -": _library("negative"),
    "<": _library("less", 2),
    "<=": _library("less_equal", 2),
    ">": _library("greater", 2),
    ">=": _library("greater_equal", 2),
    "==": _library("equal", 2),
    "!=": _library("not_equal", 2),
    "&": _library("logical_and", 2, conditions=2),
    "|": _library("logical_or", 2, conditions=2),
    "not": _library("logical_not", conditions=1),
    "if": _library("where", 3, conditions=1),
    **{name: _library(name) for name in _SAME_NAME.split()},
    **{f"a{name}": _library(f"arc{name}") for name in _INVERSES},
    "atan2": _library("arctan2", 2),
    "min": _library("minimum", 2),
    "max": _library("maximum", 2),
    "mod": _library("mod", 2),
    # XPPAUT's differs where the divisor is negative.
    "xpp mod": Operation(2, lambda xp, x, y: xp.fmod(x, y) + xp.where(xp.fmod(x, y) < 0, y, 0.0)),
    "heav": Operation(1, lambda xp, x: xp.where(x < 0, 0.0, 1.0)),
    "erf": _error_function("erf"),
    "erfc": _error_function("erfc"),
}
ALIASES = {
    "ln": "log",
    "pow": "^",
    "where": "if",
    "heaviside": "heav",
    "minimum": "min",
    "maximum": "max",
    "arctan2": "atan2",
    **{f"arc{name}": f"a{name}" for name in _INVERSES},
}
#: These take two or more operands, and are applied pair by pair.
VARIADIC = ("min", "max")
CONSTANTS = {"pi": math.pi, "π": math.pi, "inf": math.inf}


def apply(name: str, xp: ModuleType, operands: Sequence[Any]) -> Any:
    """Apply an operation. As in C, true counts as 1 and any number but 0 as true."""
    operation = OPERATIONS[name]
    conditions, reals = operands[: operation.conditions], operands[operation.conditions :]
    return operation.function(
        xp,
        *(value if _is_truth(value) else value != 0 for value in conditions),
        *(as_real(xp, value) for value in reals),
    )


def as_real(xp: ModuleType, value: Any) -> Any:
    return xp.where(value, 1.0, 0.0) if _is_truth(value) else value


def _is_truth(value: Any) -> bool:
    return getattr(value, "dtype", type(value)) == np.dtype(bool)
