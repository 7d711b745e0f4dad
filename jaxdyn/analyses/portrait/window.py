"""Chooses the part of state space that a portrait shows. A window or bounds is a ``(state, 2)`` array."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxdyn.analyses.portrait.paths import LENGTH
from jaxdyn.errors import InputError, unknown_name
from jaxdyn.model import Model, finite_number

#: How far the flow is sampled beyond the window, as a share of its width.
MARGIN = 0.025
_ROOM = 0.2


def checked_window(model: Model, window: Any) -> np.ndarray:
    """The user's ranges, with NaN for the states that have none."""
    if not isinstance(window, Mapping | None):
        raise InputError('window must map states to ranges, such as {"x": (0, 5)}.')
    ranges = dict.fromkeys(model.states, (np.nan, np.nan))
    for name, pair in (window or {}).items():
        if name not in ranges:
            raise unknown_name("state", name, ranges)
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise InputError(f"The window of {name!r} must be a pair (low, high), not {pair!r}.")
        low, high = (finite_number(f"Each end of the window of {name!r}", end) for end in pair)
        if low >= high:
            raise InputError(
                f"The window of {name!r}, ({low:g}, {high:g}), is empty. Give the low end first."
            )
        ranges[name] = low, high
    return np.array(list(ranges.values()))


def window_around(points: np.ndarray, bounds: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The `chosen` ranges, and for other states one within the bounds that holds `points` with room."""
    fitted = [
        _range_around(values[np.isfinite(values)], *pair)
        for values, pair in zip(points.T, bounds, strict=True)
    ]
    return np.where(np.isnan(chosen), fitted, chosen)


def _range_around(values: np.ndarray, lower: float, upper: float) -> tuple[float, float]:
    if not values.size:
        values = np.clip([0.0], lower, upper)
    low, high = values.min(), values.max()
    room = _ROOM * (high - low)
    if room <= 1e-6 * abs(high):
        if np.isfinite(upper - lower):
            return lower, upper
        room = abs(high) or 2.0
    low, high = low - room, high + room
    # A near bound, such as a population's 0, is part of the picture.
    width = high - low
    return (
        lower if low - lower < width else low,
        upper if upper - high < _ROOM * width else high,
    )


def points_beyond(window: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """The points outside the window of those paths that come to rest or turn back, and do not run away."""
    width = np.ptp(window, axis=1)
    late = paths[:, paths.shape[1] // 2 :] / width
    extent = np.linalg.norm(np.ptp(late, axis=1), axis=-1)
    displacement = np.linalg.norm(late[:, -1] - late[:, 0], axis=-1)
    turns_back = (extent < 0.35 * LENGTH) & (displacement < 0.9 * extent)
    points = paths[turns_back | (extent < MARGIN)].reshape(-1, len(window))
    low, high = window.T + MARGIN * width * [[-1], [1]]
    return points[((points < low) | (points > high)).any(axis=1)]
