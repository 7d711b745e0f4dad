"""Examines boxes of states, each for a whole tile of parameters, and says what is left of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxdyn.numerics.intervals.arithmetic import (
    Interval,
    above,
    below,
    choose,
    excludes_zero,
    greatest_size,
    hull,
    intersection,
    midpoint,
)
from jaxdyn.numerics.lanes import over_lanes
from jaxdyn.numerics.linalg import first_largest
from jaxdyn.numerics.proof.linear_form import (
    LinearForm,
    field_on_box,
    is_one_to_one,
    is_smooth,
    offsets_of_roots,
    radius_about,
    upward,
    with_preconditioned,
)
from jaxdyn.numerics.proof.outcome import Outcome
from jaxdyn.numerics.system import System

# A side is halved no further than this share of its own distance from 0, or of the bounds' width.
_FINEST_RELATIVE, _FINEST, _FINEST_IF_NOT_SMOOTH = 2.0**-46, 2.0**-100, 2.0**-32


class Task(NamedTuple):
    box: Interval
    parameters: Interval
    bounds: Interval
    #: Where `is_anchored`, it holds a known root for each value of the parameters.
    anchor: Interval
    is_anchored: jax.Array


class Verdict(NamedTuple):
    """Only `is_settled` and `box` are claims. The rest steers the search."""

    #: The box holds no root, or none but its anchor's.
    is_settled: jax.Array
    #: The part of the box in which roots may lie.
    box: Interval
    #: Which side to halve. None, if the box shrank enough to try it again whole.
    sides: jax.Array
    #: The spread of the parameters hides more than the size of the box does.
    wants_smaller_tile: jax.Array
    #: It has closed in on a simple root that is not known.
    holds_new_root: jax.Array
    is_indivisible: jax.Array
    #: Why it is not settled.
    obstacle: jax.Array


class _Survey(NamedTuple):
    centre: jax.Array
    is_empty: jax.Array
    is_bounded: jax.Array
    centre_may_be_root: jax.Array


def examine(system: System, tasks: Task) -> Verdict:
    """The verdict in each lane."""
    form, survey = over_lanes(lambda task: _surveyed(system, task))(tasks)
    return with_preconditioned(_judged, form, survey, tasks)


def _surveyed(system: System, task: Task) -> tuple[LinearForm, _Survey]:
    box = intersection(task.box, task.bounds)
    centre = midpoint(box)
    with_anchor = choose(task.is_anchored, hull(box, task.anchor), box)
    field = field_on_box(system, with_anchor, centre, task.parameters)
    is_empty = jnp.any(excludes_zero(field.values) | field.undefined)
    is_bounded = jnp.all(greatest_size(field.values) < jnp.inf)
    return field.form, _Survey(centre, is_empty, is_bounded, ~jnp.any(excludes_zero(field.at_centre)))


def _judged(form: LinearForm, preconditioned: LinearForm, survey: _Survey, task: Task) -> Verdict:
    before, scale = intersection(task.box, task.bounds), task.bounds.upper - task.bounds.lower
    box = _narrowed(form, preconditioned, before, survey.centre)
    one_to_one, smooth = is_one_to_one(preconditioned), is_smooth(form)
    is_empty = survey.is_empty | jnp.any(box.lower > box.upper)

    width, width_before = box.upper - box.lower, before.upper - before.lower
    finest = jnp.where(smooth, _FINEST, _FINEST_IF_NOT_SMOOTH) * scale
    divisible = width > jnp.maximum(_FINEST_RELATIVE * greatest_size(box), upward(finest))
    priority = jnp.where(smooth, _influence(form, width), width / scale)
    # Halving two sides at once would lose corners, so no NaN may blur the choice.
    side = first_largest(jnp.where(divisible, jnp.where(priority > 0, priority, 0.0), -1.0))
    has_shrunk = jnp.any(side & (2 * width < width_before))

    # How far rounding and the spread of the parameters can move a root.
    blur = preconditioned.value_radius
    has_closed_in = jnp.all(~divisible | (width < 8 * blur))
    obstacle = jnp.where(survey.is_bounded, Outcome.NOT_SMOOTH.value, Outcome.POLE.value)
    return Verdict(
        is_settled=is_empty | (one_to_one & task.is_anchored),
        box=box,
        sides=side & ~has_shrunk,
        wants_smaller_tile=jnp.where(smooth, jnp.any(side & (width < blur)), survey.centre_may_be_root),
        holds_new_root=one_to_one & has_closed_in,
        is_indivisible=~jnp.any(divisible),
        obstacle=jnp.where(smooth, Outcome.SINGULAR_ROOT.value, obstacle),
    )


def _narrowed(form: LinearForm, preconditioned: LinearForm, box: Interval, centre: jax.Array) -> Interval:
    """Solve every equation for every state, and each preconditioned one for its own."""
    radius = radius_about(centre, box)
    plain, own = offsets_of_roots(form, radius), offsets_of_roots(preconditioned, radius)
    is_own = jnp.eye(len(centre), dtype=bool)
    lower = jnp.max(jnp.where(is_own, jnp.maximum(plain.lower, own.lower), plain.lower), axis=0)
    upper = jnp.min(jnp.where(is_own, jnp.minimum(plain.upper, own.upper), plain.upper), axis=0)
    return intersection(box, Interval(below(centre + lower), above(centre + upper)))


def _influence(form: LinearForm, width: jax.Array) -> jax.Array:
    """Each state's share in the spread of a rate, summed over the rates."""
    spread = (jnp.abs(form.slope) + form.slope_radius) * width
    return jnp.sum(spread / upward(jnp.sum(spread, axis=1, keepdims=True)), axis=0)
