"""The bounds of the states, and which states are better held as logarithms."""

import jax
import numpy as np

from jaxdyn.analyses.cycles.linearization import field_at
from jaxdyn.analyses.cycles.orbits import plain_frame
from jaxdyn.engine.kernel import Kernel
from jaxdyn.engine.threads import in_batches
from jaxdyn.numerics.cycles.collocation import POINTS_PER_FRAME, Frame
from jaxdyn.numerics.system import System


@Kernel
def _bounds(system: System, parameters: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(system.bounds, -1, -1)(parameters)


def bounds_at(system: System, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper bounds ``(state, cell)``."""
    if not parameters.shape[1]:
        return np.empty((system.n_states, 0)), np.empty((system.n_states, 0))
    return in_batches(lambda some: _bounds(system, some), parameters, 1024)


def frame_for(system: System, least: np.ndarray, parameters: np.ndarray) -> Frame:
    """Coordinates for orbits whose states stay above `least`.

    A population, which cannot leave or reach 0, becomes a logarithm: the period depends on whether
    it dips to 1e-20 or to 1e-30.
    """
    frame = plain_frame(parameters, system.n_states)
    candidates = np.arange(min(system.n_states, POINTS_PER_FRAME))
    # Away from the given point, where a rate may vanish by chance.
    elsewhere = least * 1.07 + 0.013 * np.abs(least).max(axis=0) * np.sqrt(2 + np.arange(len(least)))[:, None]
    on_faces = np.where(np.eye(len(least), len(candidates), dtype=bool)[..., None], 0.0, elsewhere[:, None])
    frame.logarithmic[candidates] = field_at(system, on_faces, frame).rate[candidates, candidates] == 0
    return frame._replace(logarithmic=frame.logarithmic & (least > 0) & (bounds_at(system, parameters)[0] >= 0))


def in_frame(states: np.ndarray, logarithmic: np.ndarray) -> np.ndarray:
    return np.log(states, out=states.copy(), where=logarithmic)
