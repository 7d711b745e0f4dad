"""Elementary functions of intervals. Each encloses the values at the points where it is defined."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxdyn.numerics.intervals.arithmetic import (
    Interval,
    above,
    absolute,
    add,
    below,
    choose,
    divide,
    hull,
    intersection,
    is_exactly,
    multiply,
    negate,
    point,
    subtract,
    traced_once,
)

#: The relative error that a backend's elementary functions are assumed to keep within.
FUNCTION_ERROR = 2.0**-40

EVERYTHING = Interval(-math.inf, math.inf)
NOT_NEGATIVE = Interval(0.0, math.inf)
UNIT = Interval(-1.0, 1.0)

Function = Callable[[Interval], Interval]


def near(value: float) -> Interval:
    """Encloses a constant that Python computed with a rounding or two."""
    return Interval(value - abs(value) * 2.0**-50, value + abs(value) * 2.0**-50)


def _rising(
    function: Callable[[Any], Any],
    through: tuple[float, float] = (0.0, 0.0),
    domain: Interval = EVERYTHING,
    image: Interval = EVERYTHING,
) -> Function:
    """The extension of a rising function, exact at the point `through`."""

    @traced_once
    def extension(x: Interval) -> Interval:
        start, end = (jnp.clip(end, *domain) for end in x)
        floor = jnp.where(start >= through[0], through[1], image.lower)
        ceiling = jnp.where(end <= through[0], through[1], image.upper)
        return intersection(_widened(function(start), function(end)), Interval(floor, ceiling))

    return extension


def _widened(lower: jax.Array, upper: jax.Array) -> Interval:
    return Interval(below(lower, FUNCTION_ERROR), above(upper, FUNCTION_ERROR))


sqrt = _rising(lax.sqrt, domain=NOT_NEGATIVE)
cbrt = _rising(lax.cbrt)
exp = _rising(lax.exp, (0.0, 1.0), image=NOT_NEGATIVE)
expm1 = _rising(lax.expm1, image=Interval(-1.0, math.inf))
log = _rising(lax.log, (1.0, 0.0), NOT_NEGATIVE)
log1p = _rising(lax.log1p, domain=Interval(-1.0, math.inf))
logistic = _rising(lambda x: 1 / (1 + lax.exp(-x)), (0.0, 0.5), image=Interval(0.0, 1.0))
erf = _rising(lax.erf, image=UNIT)
asin = _rising(lax.asin, domain=UNIT)
# With AVX-512, XLA in jax 0.10 gets half the lanes of atan(x) and of atan2(x, 1) wrong.
atan = _rising(lambda x: lax.atan2(2 * x, 2.0))
sinh = _rising(lax.sinh)
tanh = _rising(lax.tanh, image=UNIT)
asinh = _rising(lax.asinh)
acosh = _rising(lax.acosh, (1.0, 0.0), Interval(1.0, math.inf))
atanh = _rising(lax.atanh, domain=UNIT)
_cosh_of_size = _rising(lax.cosh, (0.0, 1.0))
_acos_of_negated = _rising(lambda x: lax.acos(-x), (-1.0, 0.0), UNIT)
_erfc_of_negated = _rising(lambda x: lax.erfc(-x), (0.0, 1.0), image=Interval(0.0, 2.0))


def cosh(x: Interval) -> Interval:
    return _cosh_of_size(absolute(x))


def acos(x: Interval) -> Interval:
    return _acos_of_negated(negate(x))


def erfc(x: Interval) -> Interval:
    return _erfc_of_negated(negate(x))


def _may_reach(x: Interval, phase: float, period: float) -> jax.Array:
    """Whether `x` may hold a point (phase + k) * period for a whole k."""
    turns = subtract(multiply(x, near(1 / period)), point(phase))
    return jnp.floor(turns.upper) >= turns.lower


def _wave(function: Callable[[Any], Any], crest: float, at_zero: float) -> Function:
    @traced_once
    def extension(x: Interval) -> Interval:
        ends = _widened(*hull(point(function(x.lower)), point(function(x.upper))))
        lower = jnp.where(_may_reach(x, crest + 0.5, math.tau), -1.0, ends.lower)
        upper = jnp.where(_may_reach(x, crest, math.tau), 1.0, ends.upper)
        return choose(is_exactly(x, 0), point(at_zero), intersection(Interval(lower, upper), UNIT))

    return extension


sin = _wave(lax.sin, 0.25, 0.0)
cos = _wave(lax.cos, 0.0, 1.0)


def may_reach_pole_of_tan(x: Interval) -> jax.Array:
    return _may_reach(x, 0.5, math.pi)


@traced_once
def tan(x: Interval) -> Interval:
    values = choose(is_exactly(x, 0), x, _widened(lax.tan(x.lower), lax.tan(x.upper)))
    return choose(may_reach_pole_of_tan(x), EVERYTHING, values)


def avoids_cut_of_atan2(y: Interval, x: Interval) -> jax.Array:
    return (x.lower > 0) | (y.lower > 0) | (y.upper < 0)


@traced_once
def atan2(y: Interval, x: Interval) -> Interval:
    pole = choose(y.lower > 0, near(math.pi / 2), near(-math.pi / 2))
    angle = choose(x.lower > 0, atan(divide(y, x)), subtract(pole, atan(divide(x, y))))
    return choose(avoids_cut_of_atan2(y, x), angle, hull(near(-math.pi), near(math.pi)))


def is_whole(x: Interval) -> jax.Array:
    return is_exactly(x, jnp.floor(x.lower))


@traced_once
def power(x: Interval, y: Interval) -> Interval:
    """A negative base counts only where the exponent is whole."""
    return _signed_power(x, y, is_whole(y), _is_even(y.lower))


@traced_once
def slope_of_power(x: Interval, y: Interval) -> Interval:
    """y * x ** (y - 1), in which the rounding of y - 1 must not hide that it is whole."""
    return multiply(y, _signed_power(x, add(y, point(-1.0)), is_whole(y), ~_is_even(y.lower)))


def _is_even(value: jax.Array) -> jax.Array:
    return jnp.floor(value / 2) * 2 == value


def _signed_power(x: Interval, y: Interval, whole: jax.Array, even: jax.Array) -> Interval:
    size = choose(is_exactly(x, 0) & (y.lower > 0), point(0.0), exp(multiply(y, log(absolute(x)))))
    is_positive = (x.lower >= 0) | (whole & even) | (jnp.floor(y.upper) < y.lower)
    is_negative = (x.upper < 0) & whole & ~even
    return choose(is_positive, size, choose(is_negative, negate(size), Interval(-size.upper, size.upper)))
