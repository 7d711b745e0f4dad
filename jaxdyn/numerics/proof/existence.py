"""Krawczyk's test: a true root lies in a tiny box about an approximate one."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxdyn.numerics.intervals.arithmetic import TINY, Interval, above, below, choose, is_exactly, point
from jaxdyn.numerics.lanes import over_lanes
from jaxdyn.numerics.proof.linear_form import (
    LinearForm,
    distance_from_identity,
    field_on_box,
    is_one_to_one,
    is_smooth,
    radius_about,
    upward,
    with_preconditioned,
)
from jaxdyn.numerics.proof.outcome import Outcome
from jaxdyn.numerics.system import System

_FIRST_RADIUS = 2.0**-36
_ATTEMPTS = 8


class _Attempt(NamedTuple):
    radius: jax.Array
    #: The states that are held on their bound.
    pinned: jax.Array
    enclosure: Interval
    outcome: jax.Array


class _Trial(NamedTuple):
    box: Interval
    #: The pinned states whose rates surely vanish on the box.
    invariant: jax.Array
    centre_is_root: jax.Array


def enclose_roots(
    system: System, roots: jax.Array, parameters: Interval, bounds: Interval
) -> tuple[Interval, jax.Array]:
    """For each lane of `roots` (state, lane), an outcome and, if it is OK, a box that holds a simple root.

    A state on its bound is held there, provided its rate is exactly 0 around the root on that
    face. Krawczyk's map then keeps to the face, and need only contract the other states.
    """

    def attempt(carry: tuple[int, _Attempt]) -> tuple[int, _Attempt]:
        count, last = carry
        form, trial = over_lanes(lambda *lane: _on_face(system, *lane))(roots, parameters, last)
        new = with_preconditioned(_krawczyk, form, roots, trial, last)
        is_done = last.outcome == Outcome.OK
        return count + 1, jax.tree.map(lambda kept, tried: jnp.where(is_done, kept, tried), last, new)

    first = _Attempt(
        _FIRST_RADIUS * jnp.abs(roots) + 2**20 * TINY,
        (roots == bounds.lower) | (roots == bounds.upper),
        point(roots),
        jnp.full(roots.shape[-1], Outcome.NOT_COMPUTED.value),
    )
    _, result = lax.while_loop(
        lambda carry: (carry[0] < _ATTEMPTS) & jnp.any(carry[1].outcome != Outcome.OK), attempt, (0, first)
    )
    return result.enclosure, result.outcome


def _on_face(
    system: System, root: jax.Array, parameters: Interval, last: _Attempt
) -> tuple[LinearForm, _Trial]:
    box = choose(last.pinned, point(root), Interval(below(root - last.radius), above(root + last.radius)))
    field = field_on_box(system, box, root, parameters, keep_ones=True)
    invariant = last.pinned & field.continuous & is_exactly(field.values, 0)
    return field.form, _Trial(box, invariant, jnp.all(is_exactly(field.at_centre, 0)))


def _krawczyk(
    form: LinearForm, preconditioned: LinearForm, root: jax.Array, trial: _Trial, last: _Attempt
) -> _Attempt:
    step = -preconditioned.value
    error = upward(
        preconditioned.value_radius + distance_from_identity(preconditioned) @ radius_about(root, trial.box)
    )
    image = Interval(below(root + below(step - error)), above(root + above(step + error)))
    is_inside = (image.lower > trial.box.lower) & (image.upper < trial.box.upper)
    exists = jnp.all(jnp.where(last.pinned, trial.invariant, is_inside)) | trial.centre_is_root
    failure = jnp.where(is_smooth(form), Outcome.SINGULAR_ROOT.value, Outcome.NOT_SMOOTH.value)
    wider = 4 * (jnp.abs(step) + error)
    return _Attempt(
        jnp.where(wider < jnp.inf, wider, last.radius),
        trial.invariant,
        choose(last.pinned | trial.centre_is_root, point(root), image),
        jnp.where(exists & is_one_to_one(preconditioned), Outcome.OK.value, failure),
    )
