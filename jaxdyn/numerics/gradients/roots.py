"""The root to which a guess leads, differentiable to any order by the implicit function theorem."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.numerics.gradients.existence import is_singular

Residual = Callable[[jax.Array, jax.Array], jax.Array]

#: A Newton step this small, against the unknowns' sizes, is the last.
TOLERANCE = 1e-9
_MAX_ITERATIONS, _MAX_CORRECTIONS, _MAX_STRIDES = 150, 8, 400
_LARGEST_MOVE = 0.5
_DAMPINGS = np.append(3.0 ** -np.arange(63), 0)


class _Walk(NamedTuple):
    point: jax.Array
    radius: jax.Array
    iteration: jax.Array
    is_done: jax.Array


class _Track(NamedTuple):
    """The root, and how fast it moves, at a `share` of the way."""

    root: jax.Array
    velocity: jax.Array
    share: jax.Array
    stride: jax.Array
    iteration: jax.Array


def typical_sizes(values: jax.Array) -> jax.Array:
    """Each value's size. A 0 has none, and takes the smallest of the others."""
    sizes = jnp.abs(lax.stop_gradient(values))
    smallest = jnp.min(jnp.where(sizes > 0, sizes, np.inf))
    return jnp.where(sizes > 0, sizes, jnp.where(jnp.isinf(smallest), 1.0, smallest))


def root_near(
    residual: Residual, guess: jax.Array, sizes: jax.Array, p: jax.Array, origin: jax.Array | None
) -> jax.Array:
    """The regular root of ``residual(., p)`` that `guess` leads to, or NaN. Differentiable in `p`.

    The guess holds at the parameters `origin`, if they are given.
    """
    guess, sizes, held, origin = lax.stop_gradient((guess, sizes, p, origin))
    if origin is None:
        root = _nearest_root(residual, guess, sizes, held, _MAX_ITERATIONS)
    else:
        root = _tracked_root(residual, guess, sizes, origin, held)
    solve = functools.partial(jnp.matmul, inverse(jax.jacfwd(residual)(root, held)))
    return differentiable(residual, jnp.where(is_singular(residual, root, held, solve), np.nan, root), p)


def differentiable(residual: Residual, root: jax.Array, p: jax.Array) -> jax.Array:
    """`root` itself, with the derivatives that ``residual(root, p) = 0`` implies."""
    return lax.custom_root(
        lambda point: residual(point, p),
        lax.stop_gradient(root),
        lambda _, known: known,
        lambda linear, right: inverse(jax.jacfwd(linear)(right)) @ right,
    )


def inverse(matrix: jax.Array) -> jax.Array:
    """Rows are scaled first, so that pivots do not depend on the equations' units."""
    sizes = lax.stop_gradient(jnp.max(jnp.abs(matrix), axis=1))
    return jnp.linalg.inv(matrix / sizes[:, None]) / sizes


def _length(vector: jax.Array, point: jax.Array, sizes: jax.Array) -> jax.Array:
    return jnp.linalg.norm(vector / jnp.maximum(sizes, jnp.abs(point)))


def _nearest_root(
    residual: Residual, guess: jax.Array, sizes: jax.Array, p: jax.Array, most: Any
) -> jax.Array:
    """Levenberg and Marquardt's method, for at most `most` iterations.

    Newton's leaps to a far root from wherever the Jacobian is nearly singular, which it is all about a
    fold. This one first closes in along the directions that are well determined.
    """

    def iterate(walk: _Walk) -> _Walk:
        scales = jnp.maximum(sizes, jnp.abs(walk.point))
        matrix = jax.jacfwd(residual)(walk.point, p) * scales
        rows = jnp.max(jnp.abs(matrix), axis=1) + 1e-300
        left, values, right = jnp.linalg.svd(jnp.nan_to_num(matrix / rows[:, None]))
        here = (residual(walk.point, p) / rows) @ left
        dampings = jnp.linalg.norm(values * here) / walk.radius * _DAMPINGS
        steps = -values * here / (values**2 + dampings[:, None] + 1e-300)
        chosen = jnp.maximum(jnp.sum(jnp.linalg.norm(steps, axis=1) <= walk.radius) - 1, 0)
        step, trial = steps[chosen], walk.point + steps[chosen] @ right * scales
        # Residuals count by the steps that they call for, or a stiff model's fast ones would drown the rest.
        weights = 1 / (values**2 + dampings[chosen])
        there = (residual(trial, p) / rows) @ left
        gain = weights @ (here**2 - there**2) / (weights @ (here**2 - (here + values * step) ** 2))
        is_done = jnp.all(jnp.abs(here) <= TOLERANCE * values)
        grown = jnp.where(gain > 0.5, jnp.minimum(2 * walk.radius, _LARGEST_MOVE), walk.radius)
        return _Walk(
            jnp.where(is_done | (gain > 0.1), trial, walk.point),
            jnp.where(gain > 0.1, grown, jnp.linalg.norm(step) / 3),
            walk.iteration + 1,
            is_done,
        )

    def goes_on(walk: _Walk) -> jax.Array:
        return ~walk.is_done & (walk.radius > TOLERANCE) & (walk.iteration < most)

    start = _Walk(guess, jnp.array(0.1), jnp.array(0), jnp.array(False))
    end = lax.while_loop(goes_on, iterate, start)
    return jnp.where(end.is_done, end.point, np.nan)


def _tracked_root(
    residual: Residual, guess: jax.Array, sizes: jax.Array, origin: jax.Array, p: jax.Array
) -> jax.Array:
    """Continue the root near `guess` along the line from `origin` to `p`. It is NaN if it ends on the way."""

    def iterate(track: _Track) -> _Track:
        is_first, share = track.iteration == 0, jnp.minimum(track.share + track.stride, 1.0)
        stride, between = share - track.share, p - (1 - share) * (p - origin)
        predicted = track.root + stride * track.velocity
        root = _nearest_root(
            residual, predicted, sizes, between, jnp.where(is_first, _MAX_ITERATIONS, _MAX_CORRECTIONS)
        )
        _, push = jax.jvp(functools.partial(residual, root), (between,), (p - origin,))
        velocity = -inverse(jax.jacfwd(residual)(root, between)) @ push
        # A leap to another branch agrees with the tangent at neither end.
        move, *errors = (
            _length(root - track.root - stride * v, root, sizes) for v in (0, track.velocity, velocity)
        )
        accepts = is_first | ((jnp.maximum(*errors) <= 0.3 * move + 1e-4) & (move <= _LARGEST_MOVE))
        ahead = _Track(root, velocity, share, jnp.where(is_first, 1.0, 1.5 * stride), track.iteration + 1)
        again = track._replace(stride=stride / 3, iteration=track.iteration + 1)
        return jax.tree.map(functools.partial(jnp.where, accepts), ahead, again)

    def goes_on(track: _Track) -> jax.Array:
        has_hope = (track.stride > 1e-12) & (track.iteration < _MAX_STRIDES) & ~jnp.isnan(track.root[0])
        return (track.iteration == 0) | ((track.share < 1) & has_hope)

    start = _Track(guess, jnp.zeros_like(guess), jnp.array(0.0), jnp.array(0.0), jnp.array(0))
    end = lax.while_loop(goes_on, iterate, start)
    return jnp.where(end.share == 1, end.root, np.nan)
