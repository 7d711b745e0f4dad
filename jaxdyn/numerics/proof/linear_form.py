"""The mean-value form of a field on one box, and what follows from it.

Intervals are held here as a middle and a radius. A form may hold NaN or infinity, and every test
is written so that it then proves nothing.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxdyn.numerics import linalg
from jaxdyn.numerics.intervals.arithmetic import TINY, Interval, point
from jaxdyn.numerics.intervals.evaluation import Enclosure, enclose
from jaxdyn.numerics.lanes import over_lanes
from jaxdyn.numerics.system import System

#: The rounding error of a sum of up to 200 products, relative to the sum of their sizes.
SLACK = 2.0**-44


class LinearForm(NamedTuple):
    """f(centre + d) lies in (value ± value_radius) + (slope ± slope_radius) @ d, throughout a box.

    Each radius exceeds the truth by `SLACK` of its middle, which pays for rounding in products.
    """

    value: jax.Array
    value_radius: jax.Array
    slope: jax.Array
    slope_radius: jax.Array


class FieldOnBox(NamedTuple):
    """Each rate's enclosure over a box and at its centre, and what is sure of it on the box."""

    values: Interval
    at_centre: Interval
    continuous: jax.Array
    undefined: jax.Array
    form: LinearForm


def upward(size: Any) -> jax.Array:
    """An upper bound on a sum of products of sizes."""
    return size * (1 + SLACK) + TINY


def radius_about(centre: jax.Array, x: Interval) -> jax.Array:
    return upward(jnp.maximum(x.upper - centre, centre - x.lower))


def field_on_box(
    system: System, box: Interval, centre: jax.Array, parameters: Interval, *, keep_ones: bool = False
) -> FieldOnBox:
    """Valid for all the parameters' values. `centre` must lie in `box`."""
    assert system.program is not None
    run = functools.partial(enclose, system.program, keep_ones=keep_ones)
    others = [*_entries(parameters), point(0.0)]
    rates = run([*_entries(box), *others], system.n_states)
    at_centre = _stacked([rate.values for rate in run([*map(point, centre), *others])])
    continuous = jnp.array([rate.continuous for rate in rates])
    value, value_radius = _middle_and_radius(at_centre)
    slope, slope_radius = _middle_and_radius(_jacobian(rates))
    form = LinearForm(
        value,
        jnp.where(continuous, value_radius, jnp.inf),
        slope,
        jnp.where(continuous[:, None], slope_radius, jnp.inf),
    )
    undefined = jnp.array([rate.undefined for rate in rates])
    return FieldOnBox(_stacked([rate.values for rate in rates]), at_centre, continuous, undefined, form)


def _entries(vector: Interval) -> list[Interval]:
    return list(map(Interval, *vector))


def _stacked(entries: Sequence[Interval]) -> Interval:
    return Interval(*(jnp.array(ends) for ends in zip(*entries, strict=True)))


def _jacobian(rates: Sequence[Enclosure]) -> Interval:
    states = range(len(rates))
    return _stacked([_stacked([rate.slopes.get(state, point(0.0)) for state in states]) for rate in rates])


def _middle_and_radius(x: Interval) -> tuple[jax.Array, jax.Array]:
    middle = 0.5 * x.lower + 0.5 * x.upper
    return middle, radius_about(middle, x) + SLACK * jnp.abs(middle)


def is_smooth(form: LinearForm) -> jax.Array:
    return jnp.all(form.slope_radius < jnp.inf)


def with_preconditioned(function: Callable[..., Any], form: LinearForm, *arguments: Any) -> Any:
    """``function(form, form times its slope's inverse, *arguments)`` in every lane."""
    inverse = over_lanes(lambda slope: linalg.solve(slope, jnp.eye(len(slope))))(form.slope)
    # Any matrix will do, but every use must see the same one, not a copy that was rounded otherwise.
    inverse = lax.optimization_barrier(inverse)

    def one_lane(inverse: jax.Array, form: LinearForm, *arguments: Any) -> Any:
        size = jnp.abs(inverse)
        preconditioned = LinearForm(
            inverse @ form.value,
            upward(size @ form.value_radius),
            inverse @ form.slope,
            upward(size @ form.slope_radius),
        )
        return function(form, preconditioned, *arguments)

    return over_lanes(one_lane)(inverse, form, *arguments)


def distance_from_identity(form: LinearForm) -> jax.Array:
    return upward(jnp.abs(jnp.eye(len(form.value)) - form.slope) + form.slope_radius)


def is_one_to_one(preconditioned: LinearForm) -> jax.Array:
    """Whether every slope is surely invertible, so that the box holds at most one root.

    That is so if the distance from the identity has a spectral radius below 1, which is when
    eliminating the identity less that distance meets only positive pivots. No scaling enters.
    """
    distance = distance_from_identity(preconditioned)
    is_below_one = jnp.array(True)
    for _ in range(len(distance)):
        is_below_one &= distance[0, 0] < 1
        multipliers = upward(distance[1:, :1] / (1 - distance[0, 0]))
        distance = upward(distance[1:, 1:] + multipliers * distance[:1, 1:])
    return is_below_one


def offsets_of_roots(form: LinearForm, radius: jax.Array) -> Interval:
    """Entry (i, j) holds component j of every offset within `radius` at which row i vanishes."""
    size = jnp.abs(form.slope)
    reach = upward(form.value_radius + (size + form.slope_radius) @ radius + SLACK * jnp.abs(form.value))
    # The reciprocal must not be flushed to 0.
    scale = 1 / jnp.minimum(size, 1e300)
    pull = jnp.where(form.slope < 0, -form.value[:, None], form.value[:, None])
    lower, upper = radius - (reach[:, None] + pull) * scale, (reach[:, None] - pull) * scale - radius
    return Interval(jnp.where(lower > -radius, lower, -radius), jnp.where(upper < radius, upper, radius))
