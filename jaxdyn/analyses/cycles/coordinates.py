"""Which states are better held as logarithms."""

import numpy as np

from jaxdyn.analyses.bounds import bounds_at
from jaxdyn.analyses.cycles.linearization import field_at
from jaxdyn.analyses.cycles.orbits import plain_frame
from jaxdyn.numerics.cycles.collocation import POINTS_PER_FRAME, Frame
from jaxdyn.numerics.system import System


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
    return frame._replace(
        logarithmic=frame.logarithmic & (least > 0) & (bounds_at(system, parameters)[0] >= 0)
    )


def in_frame(states: np.ndarray, logarithmic: np.ndarray) -> np.ndarray:
    return np.log(states, out=states.copy(), where=logarithmic)
