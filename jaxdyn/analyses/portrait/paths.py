"""Traces trajectories and separatrices by their length in the picture, not by time."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.analyses.simulate import Simulate, simulate_lanes
from jaxdyn.model import Model, Parameters
from jaxdyn.numerics.system import System

#: The most that a path runs, in widths of the window.
LENGTH = 12.0
STEPS = 2048
_OFFSET = 1e-5


@dataclass(frozen=True)
class Start:
    """Where a path begins. Its `direction` in time is 1 or -1."""

    kind: str
    state: np.ndarray
    direction: int


def separatrix_starts(
    roots: np.ndarray, jacobians: list[np.ndarray], window: np.ndarray, bounds: np.ndarray
) -> list[Start]:
    """A start on each side of each saddle's one-dimensional manifolds, if it is within the bounds."""
    width = np.ptp(window, axis=1)
    starts = []
    for root, jacobian in zip(roots, jacobians, strict=True):
        for direction, vector in _lone_directions(jacobian * width / width[:, None]):
            kind = "unstable_manifold" if direction > 0 else "stable_manifold"
            sides = [root + side * _OFFSET * width * vector for side in (1, -1)]
            inside = [state for state in sides if ((bounds[:, 0] <= state) & (state <= bounds[:, 1])).all()]
            starts += [Start(kind, state, direction) for state in inside]
    return starts


def _lone_directions(jacobian: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The eigenvector of a saddle's only growing mode, and of its only decaying one, with their signs."""
    if not np.isfinite(jacobian).all():
        return []
    values, vectors = np.linalg.eig(jacobian)
    signs = np.sign(values.real) * (np.abs(values.real) > 1e-10 * np.abs(values).max())
    if not (signs.all() and signs.min() < 0 < signs.max()):
        return []
    # Rounding must not lift a start off an invariant face.
    vectors = np.where(np.abs(vectors) > 1e-12, vectors.real, 0)
    return [(sign, vectors[:, signs == sign][:, 0]) for sign in (1, -1) if np.sum(signs == sign) == 1]


def trace(model: Model, p: np.ndarray, starts: list[Start], window: np.ndarray, slow: float) -> np.ndarray:
    """The paths ``(path, step, state)``, each NaN from where it could not be followed."""
    if not starts:
        return np.empty((0, STEPS, len(window)))
    system = System(_at_unit_speed(model))
    width = np.ptp(window, axis=1)
    columns = np.array([[*p, *width, slow, start.direction, *start.state] for start in starts]).T
    integration = Simulate(
        times=np.linspace(0, LENGTH, STEPS),
        initial_time=0.0,
        rtol=1e-7,
        atol=1e-9 * float(width.min()),
        max_steps=50_000,
        solver="auto",
    )
    return np.moveaxis(simulate_lanes(system, integration, columns)[0], -1, 0)


def _at_unit_speed(model: Model) -> Model:
    """The same orbits, run at one window a unit of time until they come to rest.

    Its parameters are the model's, the window's widths, the rate of rest, and the direction in time.
    """
    original = System(model)
    n_states, n_parameters = original.n_states, original.n_parameters
    names = [f"p{i}" for i in range(n_parameters + n_states + 2)]

    def values(named: Parameters) -> jax.Array:
        return jnp.stack([named[name] for name in names])

    def field(state: jax.Array, named: Parameters) -> jax.Array:
        p, width, (slow, direction) = jnp.split(values(named), [n_parameters, n_parameters + n_states])
        rates = original.field(state, p)
        return direction * rates / jnp.sqrt(jnp.sum((rates / width) ** 2) + slow**2)

    def bounds_of(i: int) -> Any:
        return lambda named: tuple(side[i] for side in original.bounds(values(named)[:n_parameters]))

    return Model(field, {f"x{i}": bounds_of(i) for i in range(n_states)}, dict.fromkeys(names, 1.0))
