"""Intervals, and the algebraic operations on them.

XLA rounds to nearest, fuses operations and may flush subnormals to 0, so every computed end moves
outward by `ROUNDING` of its size and by `TINY`. Signs and exact zeros survive: they are what
proves that a face of the bounds is invariant.

Ends are never NaN. An infinite end stands for no limit, so `lower` is never +inf nor `upper` -inf.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

#: Eight times the largest relative error of one correctly rounded operation.
ROUNDING = 2.0**-50
#: 4,096 times the largest number that can be flushed.
TINY = 2.0**-1010
HUGE = float(np.finfo(np.float64).max)

#: An operation is traced once, however often a field uses it.
traced_once = functools.partial(jax.jit, inline=True)


class Interval(NamedTuple):
    lower: Any
    upper: Any


def point(value: Any) -> Interval:
    return Interval(value, value)


def enclosing(values: Any) -> Interval:
    """NumPy values as intervals. Only the host can tell a subnormal from 0."""
    values = np.asarray(values, np.float64)
    is_small = np.abs(values) < TINY
    return Interval(
        np.where(is_small, np.where(values < 0, -TINY, 0.0), np.minimum(values, HUGE)),
        np.where(is_small, np.where(values > 0, TINY, 0.0), np.maximum(values, -HUGE)),
    )


def below(value: Any, error: float = ROUNDING) -> jax.Array:
    """A lower bound on what was computed as `value` with this relative error."""
    value = jnp.minimum(value, HUGE)
    return value - (jnp.abs(value) * error + TINY)


def above(value: Any, error: float = ROUNDING) -> jax.Array:
    value = jnp.maximum(value, -HUGE)
    return value + (jnp.abs(value) * error + TINY)


def least_size(x: Interval) -> jax.Array:
    return jnp.maximum(jnp.maximum(x.lower, -x.upper), 0.0)


def greatest_size(x: Interval) -> jax.Array:
    return jnp.maximum(-x.lower, x.upper)


def is_exactly(x: Interval, value: Any) -> jax.Array:
    return (x.lower == value) & (x.upper == value)


def excludes_zero(x: Interval) -> jax.Array:
    return (x.lower > 0) | (x.upper < 0)


def midpoint(x: Interval) -> jax.Array:
    """A point of a finite interval, near its middle."""
    return jnp.clip(0.5 * x.lower + 0.5 * x.upper, x.lower, x.upper)


def choose(condition: Any, if_true: Interval, if_false: Interval) -> Interval:
    return Interval(*(jnp.where(condition, *ends) for ends in zip(if_true, if_false, strict=True)))


def hull(x: Interval, y: Interval) -> Interval:
    return Interval(jnp.minimum(x.lower, y.lower), jnp.maximum(x.upper, y.upper))


def intersection(x: Interval, y: Interval) -> Interval:
    """Its ends are reversed if it is empty."""
    return Interval(jnp.maximum(x.lower, y.lower), jnp.minimum(x.upper, y.upper))


def minimum(x: Interval, y: Interval) -> Interval:
    return Interval(jnp.minimum(x.lower, y.lower), jnp.minimum(x.upper, y.upper))


def maximum(x: Interval, y: Interval) -> Interval:
    return Interval(jnp.maximum(x.lower, y.lower), jnp.maximum(x.upper, y.upper))


def negate(x: Interval) -> Interval:
    return Interval(-x.upper, -x.lower)


def absolute(x: Interval) -> Interval:
    return Interval(least_size(x), greatest_size(x))


@traced_once
def add(x: Interval, y: Interval) -> Interval:
    return Interval(
        jnp.where(x.lower == -y.lower, 0.0, below(x.lower + y.lower)),
        jnp.where(x.upper == -y.upper, 0.0, above(x.upper + y.upper)),
    )


def subtract(x: Interval, y: Interval) -> Interval:
    return add(x, negate(y))


def _smaller(size: jax.Array, error: float = ROUNDING) -> jax.Array:
    return jnp.maximum(jnp.minimum(size, HUGE) * (1 - error) - TINY, 0.0)


def _larger(size: jax.Array, error: float = ROUNDING) -> jax.Array:
    return size * (1 + error) + TINY


@traced_once
def multiply(x: Interval, y: Interval) -> Interval:
    """Goes by signs, which keeps 0 * inf out and tells a true 0 from an underflow."""
    least = _smaller(least_size(x) * least_size(y))

    def greatest_product(y: Interval) -> jax.Array:
        both_positive, both_negative = (x.upper > 0) & (y.upper > 0), (x.lower < 0) & (y.lower < 0)
        size = jnp.maximum(
            jnp.where(both_positive, x.upper * y.upper, 0.0), jnp.where(both_negative, x.lower * y.lower, 0.0)
        )
        return jnp.where(both_positive | both_negative, _larger(size), -least)

    return Interval(-greatest_product(negate(y)), greatest_product(y))


@traced_once
def reciprocal(x: Interval) -> Interval:
    is_positive, is_negative = (x.lower >= 0) & (x.upper > 0), (x.upper <= 0) & (x.lower < 0)
    return Interval(
        jnp.where(is_positive | (x.upper < 0), below(1 / x.upper), -jnp.inf),
        jnp.where(is_negative | (x.lower > 0), above(1 / x.lower), jnp.inf),
    )


def divide(x: Interval, y: Interval) -> Interval:
    return multiply(x, reciprocal(y))


@functools.partial(traced_once, static_argnums=1)
def integer_power(x: Interval, exponent: int) -> Interval:
    if exponent < 0:
        return reciprocal(integer_power(x, -exponent))
    if exponent < 2:
        return x if exponent else point(1.0)
    error = exponent * ROUNDING

    def greatest_power(end: jax.Array) -> jax.Array:
        size = jnp.abs(end) ** exponent
        return jnp.where(end > 0, _larger(size, error), -_smaller(size, error))

    if exponent % 2 == 0:
        x = absolute(x)
    return Interval(-greatest_power(-x.lower), greatest_power(x.upper))


def square(x: Interval) -> Interval:
    return integer_power(x, 2)
