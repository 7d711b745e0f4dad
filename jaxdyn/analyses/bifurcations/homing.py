"""Moves along the solutions of an extended system until some test functions vanish too."""

import numpy as np

from jaxdyn.analyses.bifurcations.indicators import Indicator, read
from jaxdyn.analyses.bifurcations.newton import TOLERANCE, correct, free_directions
from jaxdyn.analyses.bifurcations.points import Points
from jaxdyn.analyses.bifurcations.space import Space
from jaxdyn.numerics.bifurcations.algebra import norm, solve
from jaxdyn.numerics.bifurcations.extended import Kind

_MOST_STEPS = 60
#: In spans. The differences only steer: the accuracy of the result is that of the tests.
_DIFFERENCE, _LONGEST_STEP = 1e-6, 0.25
_DAMPINGS = 0.5 ** np.arange(10)


def home_in(space: Space, kind: Kind, guess: Points, tests: list[Indicator]) -> Points:
    """A damped Newton iteration from one guess, with a free parameter for each test and one more."""
    if not tests:
        return correct(space, kind, guess, reach=np.inf)
    point = _moved(space, kind, guess, _frame(space, kind, guess, len(tests)), np.zeros((1, len(tests))))
    for _ in range(_MOST_STEPS):
        if not point.converged[0]:
            break
        frame = _frame(space, kind, point, len(tests))
        offsets = _DIFFERENCE * np.concatenate(
            [np.zeros((1, len(tests))), np.eye(len(tests)), -np.eye(len(tests))]
        )
        around = _moved(space, kind, point, frame, offsets)
        values = read(space, kind, around, tests)[0]
        if not around.converged.all() or not np.isfinite(values).all():
            break
        slopes = np.subtract(*np.split(values[1:], 2)).T[None] / (2 * _DIFFERENCE)
        step = -solve(slopes, values[None, :1].mT)[0, :, 0]
        if norm(step) < TOLERANCE:
            # A test that does not vary along the solutions gives a step of 0 too.
            is_zero = (np.abs(values[0]) <= 10 * TOLERANCE * norm(slopes[0])).all()
            last = _moved(space, kind, point, frame, step[None])
            return last.but(converged=last.converged & is_zero)
        lengths = _DAMPINGS * min(1, _LONGEST_STEP / norm(step))
        trials = _moved(space, kind, point, frame, lengths[:, None] * step)
        remaining = norm(solve(slopes, read(space, kind, trials, tests)[0].T[None])[0].T)
        is_better = trials.converged & (remaining < norm(step))
        point = trials[[is_better.argmax()]].but(converged=is_better.any(keepdims=True))
    return point.but(converged=np.zeros(1, bool))


def _frame(space: Space, kind: Kind, point: Points, count: int) -> np.ndarray:
    """Directions along the solutions, orthonormal in spans."""
    directions = free_directions(space, kind, point, count)[0] / space.span(point.z)
    return np.linalg.qr(directions.T).Q.T


def _moved(space: Space, kind: Kind, point: Points, frame: np.ndarray, offsets: np.ndarray) -> Points:
    span, starts = space.span(point.z), point[np.zeros(len(offsets), int)]
    normals = np.broadcast_to(frame / span, (len(offsets), *frame.shape))
    return correct(space, kind, starts.but(z=point.z + offsets @ frame * span), normals, reach=np.inf)
