"""One trial step of a diffrax solver, for one lane.

diffrax loops over the stages of a Runge-Kutta method. Here they are written out from its tableau,
so that `over_lanes` can make the whole step one loop.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from jaxdyn.numerics.integration.solvers import tableau_of
from jaxdyn.numerics.linalg import solve

Field = Callable[[Any, Any], jax.Array]

_CHORD_ITERATIONS = 3
_LARGEST_WRITTEN_OUT_INVERSE = 8


class Trial(NamedTuple):
    """The end of a step: its state, its rate, and the estimate of its error."""

    x: jax.Array
    rate: jax.Array
    error: jax.Array
    #: Whether the fastest mode is too fast to be resolved, so that stability alone limits the step.
    is_stiff: Any = False


class Origin(NamedTuple):
    """The start of a step of length `h`. `weights` are the reciprocals of the errors allowed."""

    t: jax.Array
    x: jax.Array
    rate: jax.Array
    h: jax.Array
    weights: jax.Array


def try_step(solver: Any, field: Field, origin: Origin, project: Callable[[jax.Array], jax.Array]) -> Trial:
    """An explicit method takes the final rate at ``project(x)``, where the caller needs it anyway."""
    tableau = tableau_of(solver)
    if tableau is None:
        return _by_halves(solver, field, origin)
    return (
        _implicit(tableau, field, origin) if tableau.implicit else _explicit(tableau, field, origin, project)
    )


def error_order(solver: Any) -> int:
    """The power of the step's length with which the error estimate grows."""
    order = solver.order(diffrax.ODETerm(lambda t, x, args: x)) or 1
    return order + (tableau_of(solver) is None)


def _combined(coefficients: Sequence[float], rates: Sequence[jax.Array]) -> jax.Array:
    terms = (float(weight) * rate for weight, rate in zip(coefficients, rates, strict=True) if weight)
    return sum(terms, jnp.zeros_like(rates[0]))


def _explicit(tableau: Any, field: Field, origin: Origin, project: Callable[[jax.Array], jax.Array]) -> Trial:
    t, x, rate, h, weights = origin
    rates, stage = [rate], x
    inner = len(tableau.c) - tableau.fsal
    for row, node in zip(tableau.a_lower[:inner], tableau.c[:inner], strict=True):
        stage = x + h * _combined(row, rates)
        rates.append(field(stage, t + float(node) * h))
    end = x + h * _combined(tableau.b_sol[: len(rates)], rates)
    end_rate = field(project(end), t + h)
    # The last two stages are close, so their difference quotient shows the fastest mode.
    is_stiff = jnp.max(jnp.abs(h * (end_rate - rates[-1]) * weights)) >= jnp.max(
        jnp.abs((end - stage) * weights)
    )
    error = h * _combined(tableau.b_error, rates + [end_rate] * tableau.fsal)
    return Trial(end, end_rate, error, is_stiff)


def _implicit(tableau: Any, field: Field, origin: Origin) -> Trial:
    """Each stage takes a fixed number of chord iterations; what they leave counts as error."""
    t, x, rate, h, weights = origin
    jacobian = jax.lax.stop_gradient(jax.jacfwd(field)(x, t))
    # A square root has an infinite slope at 0. The iteration needs only a rough matrix.
    jacobian = jnp.where(jnp.isfinite(jacobian), jacobian, 0.0)
    diagonals = tableau.a_diagonal[1:].tolist()
    inverses = {value: _inverse(jnp.eye(len(x)) - h * value * jacobian, weights) for value in set(diagonals)}
    rates, unconverged = [rate], jnp.zeros_like(x)
    for row, predictor, node, diagonal in zip(
        tableau.a_lower, tableau.a_predictor, tableau.c, diagonals, strict=True
    ):
        known, slope = x + h * _combined(row, rates), _combined(predictor, rates)
        for _ in range(_CHORD_ITERATIONS):
            residual = field(known + h * diagonal * slope, t + float(node) * h) - slope
            correction = inverses[diagonal] @ residual
            slope += correction
        unconverged += jnp.abs(correction)
        rates.append(slope)
    end = x + h * _combined(tableau.b_sol, rates)
    error = jnp.abs(h * _combined(tableau.b_error, rates)) + 0.02 * jnp.abs(h) * unconverged
    return Trial(end, rates[-1] if tableau.fsal else field(end, t + h), error)


def _inverse(matrix: jax.Array, weights: jax.Array) -> jax.Array:
    """Weighted rows choose pivots that keep the rounding of large states out of tiny ones."""
    weights = jax.lax.stop_gradient(weights)
    solver = solve if len(matrix) <= _LARGEST_WRITTEN_OUT_INVERSE else jnp.linalg.solve
    return solver(weights[:, None] * matrix, jnp.diag(weights))


def _by_halves(solver: Any, field: Field, origin: Origin) -> Trial:
    """Any other solver takes its own steps: one whole and two halves, whose difference is the error."""
    t, x, _, h, _ = origin
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        solver = dataclasses.replace(solver, root_finder=diffrax.VeryChord(rtol=1e-10, atol=1e-14))  # type: ignore[call-arg]
    term = diffrax.ODETerm(lambda time, state, _: field(state, time))

    def advanced(start: jax.Array, state: jax.Array, length: jax.Array) -> jax.Array:
        memory = solver.init(term, start, start + length, state, None)
        end, *_, result = solver.step(term, start, start + length, state, None, memory, False)
        return jnp.where(result == diffrax.RESULTS.successful, end, jnp.nan)

    end = advanced(t + h / 2, advanced(t, x, h / 2), h / 2)
    return Trial(end, field(end, t + h), end - advanced(t, x, h))
