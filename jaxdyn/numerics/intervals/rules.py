"""For each scalar primitive of JAX: its values, its derivatives and its domain, over intervals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

from jaxdyn.numerics.intervals import elementary as fn
from jaxdyn.numerics.intervals.arithmetic import (
    Interval,
    absolute,
    add,
    choose,
    divide,
    excludes_zero,
    integer_power,
    is_exactly,
    maximum,
    minimum,
    multiply,
    negate,
    point,
    reciprocal,
    square,
    subtract,
)

ZERO, ONE, MINUS_ONE = point(0.0), point(1.0), point(-1.0)
_LOG_OF_TWO = fn.near(math.log(2))


@dataclass(frozen=True)
class Rule:
    """Each field is a function of the operands' intervals.

    Attributes:
        values: Encloses the results, wherever they are defined.
        slopes: Given `values` first, encloses the derivative by each operand: at a kink, both.
        continuous: True only if the primitive is defined and continuous throughout.
        undefined: True only if it gives NaN throughout.
    """

    values: Callable[..., Interval]
    slopes: Callable[..., Sequence[Interval]]
    continuous: Callable[..., Any] = lambda *_: True
    undefined: Callable[..., Any] = lambda *_: False


def _unary(
    values: fn.Function,
    slope: Callable[[Interval, Interval], Interval],
    domain: tuple[float, float] | None = None,
    *,
    closed: bool = True,
) -> Rule:
    """`slope` takes the result and the operand."""
    if domain is None:
        return Rule(values, lambda y, x: [slope(y, x)])
    start, end = domain

    def is_inside(x: Interval) -> Any:
        return (x.lower >= start) & (x.upper <= end) if closed else (x.lower > start) & (x.upper < end)

    return Rule(values, lambda y, x: [slope(y, x)], is_inside, lambda x: (x.upper < start) | (x.lower > end))


def _staircase(function: Callable[[Any], Any]) -> Rule:
    return Rule(
        lambda x: Interval(function(x.lower), function(x.upper)),
        lambda y, x: [ZERO],
        lambda x: function(x.lower) == function(x.upper),
    )


def power_rule(exponent: int) -> Rule:
    return Rule(
        lambda x: integer_power(x, exponent),
        lambda y, x: [multiply(point(float(exponent)), integer_power(x, exponent - 1))],
        lambda x: exponent >= 0 or excludes_zero(x),
    )


def _slopes_of_maximum(x: Interval, y: Interval) -> list[Interval]:
    only_x = x.lower >= y.upper
    only_y = ~only_x & (y.lower >= x.upper)
    return [
        Interval(jnp.where(chosen, 1.0, 0.0), jnp.where(other, 0.0, 1.0))
        for chosen, other in [(only_x, only_y), (only_y, only_x)]
    ]


def _slopes_of_clamp(_: Interval, floor: Interval, x: Interval, ceiling: Interval) -> list[Interval]:
    by_raised, by_ceiling = _slopes_of_maximum(negate(maximum(floor, x)), negate(ceiling))
    return [*(multiply(by_raised, slope) for slope in _slopes_of_maximum(floor, x)), by_ceiling]


def _slopes_of_atan2(_: Interval, y: Interval, x: Interval) -> list[Interval]:
    distance = add(square(x), square(y))
    return [divide(x, distance), negate(divide(y, distance))]


def _power_is_continuous(x: Interval, y: Interval) -> Any:
    whole = fn.is_whole(y) & ((y.lower >= 0) | excludes_zero(x))
    return (x.lower > 0) | ((x.lower >= 0) & (y.lower > 0)) | whole


def _one_minus_square(x: Interval) -> Interval:
    return subtract(ONE, square(x))


def _rsqrt(x: Interval) -> Interval:
    return reciprocal(fn.sqrt(x))


def _bell(x: Interval) -> Interval:
    return multiply(fn.near(2 / math.sqrt(math.pi)), fn.exp(negate(square(x))))


def _slope_of_abs(_: Interval, x: Interval) -> Interval:
    return choose(x.lower >= 0, ONE, choose(x.upper <= 0, MINUS_ONE, fn.UNIT))


_POSITIVE, _UNIT = (0.0, math.inf), (-1.0, 1.0)

RULES: dict[str, Rule] = {
    "add": Rule(add, lambda z, x, y: [ONE, ONE]),
    "sub": Rule(subtract, lambda z, x, y: [ONE, MINUS_ONE]),
    "mul": Rule(multiply, lambda z, x, y: [y, x]),
    "div": Rule(divide, lambda z, x, y: [reciprocal(y), negate(divide(z, y))], lambda x, y: excludes_zero(y)),
    "neg": _unary(negate, lambda y, x: MINUS_ONE),
    "convert_element_type": _unary(lambda x: x, lambda y, x: ONE),
    "abs": _unary(absolute, _slope_of_abs),
    "max": Rule(maximum, lambda z, x, y: _slopes_of_maximum(x, y)),
    "min": Rule(minimum, lambda z, x, y: _slopes_of_maximum(negate(x), negate(y))),
    "clamp": Rule(lambda floor, x, ceiling: minimum(maximum(floor, x), ceiling), _slopes_of_clamp),
    "sign": _staircase(jnp.sign),
    "floor": _staircase(jnp.floor),
    "ceil": _staircase(jnp.ceil),
    "square": power_rule(2),
    "one_minus_square": _unary(_one_minus_square, lambda y, x: multiply(point(-2.0), x)),
    "pow": Rule(
        fn.power,
        lambda z, x, y: [fn.slope_of_power(x, y), multiply(z, fn.log(absolute(x)))],
        _power_is_continuous,
        lambda x, y: (x.upper < 0) & (jnp.floor(y.upper) < y.lower),
    ),
    "sqrt": _unary(fn.sqrt, lambda y, x: divide(point(0.5), y), _POSITIVE),
    "rsqrt": _unary(_rsqrt, lambda y, x: multiply(point(-0.5), integer_power(y, 3)), _POSITIVE, closed=False),
    "cbrt": _unary(fn.cbrt, lambda y, x: reciprocal(multiply(point(3.0), square(y)))),
    "exp": _unary(fn.exp, lambda y, x: y),
    "exp2": _unary(lambda x: fn.exp(multiply(_LOG_OF_TWO, x)), lambda y, x: multiply(_LOG_OF_TWO, y)),
    "expm1": _unary(fn.expm1, lambda y, x: fn.exp(x)),
    "log": _unary(fn.log, lambda y, x: reciprocal(x), _POSITIVE, closed=False),
    "log2": _unary(
        lambda x: divide(fn.log(x), _LOG_OF_TWO),
        lambda y, x: reciprocal(multiply(_LOG_OF_TWO, x)),
        _POSITIVE,
        closed=False,
    ),
    "log1p": _unary(fn.log1p, lambda y, x: reciprocal(add(ONE, x)), (-1.0, math.inf), closed=False),
    "logistic": _unary(fn.logistic, lambda y, x: multiply(y, subtract(ONE, y))),
    "erf": _unary(fn.erf, lambda y, x: _bell(x)),
    "erfc": _unary(fn.erfc, lambda y, x: negate(_bell(x))),
    "sin": _unary(fn.sin, lambda y, x: fn.cos(x)),
    "cos": _unary(fn.cos, lambda y, x: negate(fn.sin(x))),
    "tan": Rule(fn.tan, lambda y, x: [add(ONE, square(y))], lambda x: ~fn.may_reach_pole_of_tan(x)),
    "asin": _unary(fn.asin, lambda y, x: _rsqrt(_one_minus_square(x)), _UNIT),
    "acos": _unary(fn.acos, lambda y, x: negate(_rsqrt(_one_minus_square(x))), _UNIT),
    "atan": _unary(fn.atan, lambda y, x: reciprocal(add(ONE, square(x)))),
    "atan2": Rule(fn.atan2, _slopes_of_atan2, fn.avoids_cut_of_atan2),
    "sinh": _unary(fn.sinh, lambda y, x: fn.cosh(x)),
    "cosh": _unary(fn.cosh, lambda y, x: fn.sinh(x)),
    "tanh": _unary(fn.tanh, lambda y, x: _one_minus_square(y)),
    "asinh": _unary(fn.asinh, lambda y, x: _rsqrt(add(ONE, square(x)))),
    "acosh": _unary(fn.acosh, lambda y, x: _rsqrt(negate(_one_minus_square(x))), (1.0, math.inf)),
    "atanh": _unary(fn.atanh, lambda y, x: reciprocal(_one_minus_square(x)), _UNIT, closed=False),
}


def _equal(x: Interval, y: Interval) -> tuple[Any, Any]:
    return is_exactly(x, y.lower) & is_exactly(x, y.upper), (x.upper < y.lower) | (y.upper < x.lower)


#: Whether the test is surely true, and whether it is surely false, of operands that are defined.
TESTS: dict[str, Callable[..., tuple[Any, Any]]] = {
    "lt": lambda x, y: (x.upper < y.lower, x.lower >= y.upper),
    "le": lambda x, y: (x.upper <= y.lower, x.lower > y.upper),
    "gt": lambda x, y: TESTS["lt"](y, x),
    "ge": lambda x, y: TESTS["le"](y, x),
    "eq": _equal,
    "ne": lambda x, y: _equal(x, y)[::-1],
    "is_finite": lambda x: (jnp.isfinite(x.lower) & jnp.isfinite(x.upper), False),
}

#: The same for truth values, which are held as intervals within [0, 1].
CONNECTIVES: dict[str, Callable[..., tuple[Any, Any]]] = {
    "and": lambda x, y: ((x.lower == 1) & (y.lower == 1), (x.upper == 0) | (y.upper == 0)),
    "or": lambda x, y: ((x.lower == 1) | (y.lower == 1), (x.upper == 0) & (y.upper == 0)),
    "xor": TESTS["ne"],
    "not": lambda x: (x.upper == 0, x.lower == 1),
}
