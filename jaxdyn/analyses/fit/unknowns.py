"""What a fit estimates, from where it starts, and how far it may go."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdyn.analyses.options import listed_names
from jaxdyn.analyses.search import Box, checked_ranges
from jaxdyn.errors import InputError, unknown_name
from jaxdyn.io.series import Series
from jaxdyn.model import Model, finite_number

# Starts lie within the first factor of a positive guess, and the search stays within the second.
_SCATTER, _REACH = 10.0, 1e10


@dataclass(frozen=True)
class Unknowns:
    """The entries at `positions` of `guesses`, which holds every initial state and then every parameter."""

    names: list[str]
    positions: list[int]
    guesses: np.ndarray
    #: Where the starts lie.
    box: Box
    lower: np.ndarray
    upper: np.ndarray

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds as points of the box."""
        lower = np.where(self.box.is_log, np.maximum(self.lower, self.box.lower / _REACH), self.lower)
        upper = np.where(self.box.is_log, np.minimum(self.upper, self.box.upper * _REACH), self.upper)
        return self.box.points(lower), self.box.points(upper)

    def filled(self, points: np.ndarray) -> np.ndarray:
        """All initial states and parameters, for each row of points of the box."""
        values = np.tile(self.guesses, (len(points), 1))
        values[:, self.positions] = np.clip(self.box.values(points), self.lower, self.upper)
        return values


def choose_unknowns(
    model: Model, series: Series, free: Any, parameters: Any, initial: Any, bounds: Any
) -> Unknowns:
    """The names in `free`, and each state to which `initial` gives no value."""
    given = _numbers("parameter", parameters, model.parameters) | _numbers("state", initial, model.states)
    guesses = _guessed_states(model, series) | model.parameters | given
    names = list(model.parameters) if free is None else listed_names("free", free)
    for name in names:
        if name not in guesses:
            raise unknown_name("parameter or state", name, guesses)
    names = list(dict.fromkeys([*names, *(state for state in model.states if state not in given)]))
    if not names:
        raise InputError("There is nothing to estimate. Name a parameter or a state in free.")
    ranges = checked_ranges({} if bounds is None else bounds, finite=False)
    for name in ranges.keys() - names:
        raise InputError(f"{name!r} has bounds but is not estimated. These are: {', '.join(names)}.")
    sizes = dict(zip(model.states, spreads(series.values), strict=True))
    rows = []
    for name in names:
        lower, upper = ranges.get(name) or _natural_range(model, name, guesses[name])
        if name in given and not lower <= guesses[name] <= upper:
            raise InputError(
                f"The guess {name} = {guesses[name]:g} is outside its bounds, {lower:g} to {upper:g}."
            )
        guesses[name], *window = _window(guesses[name], lower, upper, sizes.get(name, 1.0))
        rows.append((*window, lower, upper))
    low, high, is_log, lowers, uppers = map(np.array, zip(*rows, strict=True))
    positions = [list(guesses).index(name) for name in names]
    return Unknowns(
        names, positions, np.array(list(guesses.values())), Box(low, high, is_log), lowers, uppers
    )


def spreads(values: np.ndarray) -> np.ndarray:
    """How much each column varies. One that does not takes its size, and one never observed takes 1."""
    columns = [column[~np.isnan(column)] for column in values.T]
    return np.array([(max(c.std(), 0.01 * np.abs(c).max()) if c.size else 0) or 1.0 for c in columns])


def _numbers(kind: str, given: Any, known: Mapping[str, Any]) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"Expected a dict that maps each {kind} to a number, not {given!r}.")
    for name in (given or {}).keys() - known.keys():
        raise unknown_name(kind, name, known)
    return {name: finite_number(f"The value of {name!r}", value) for name, value in (given or {}).items()}


def _guessed_states(model: Model, series: Series) -> dict[str, float]:
    """Each state's first observation, or else the model's default, or else the size of the data."""
    size = float(np.nanmedian(np.abs(series.values))) or 1.0
    return {
        name: next(iter(column[~np.isnan(column)]), model.initial.get(name, size))
        for name, column in zip(model.states, series.values.T, strict=True)
    }


def _natural_range(model: Model, name: str, guess: float) -> tuple[float, float]:
    """A population, and a parameter whose guess is positive, stay positive."""
    if name in model.parameters:
        return (0.0 if guess > 0 else -math.inf), math.inf
    pair = model.states[name]
    is_population = not callable(pair) and not callable(pair[0]) and pair[0] >= 0
    return (0.0 if is_population else -math.inf), math.inf


def _window(guess: float, lower: float, upper: float, size: float) -> tuple[float, float, float, bool]:
    """The guess, moved within the bounds; the range of the starts; and whether to search by ratios."""
    if lower == 0 and guess <= 0:
        guess = 0.01 * min(size, upper)
    guess = min(max(guess, lower), upper)
    if lower >= 0:
        high = upper if math.isfinite(upper) else guess * _SCATTER
        return guess, lower or min(guess / _SCATTER, high / _SCATTER**2), high, True
    reach = 2 * abs(guess) or size
    low = lower if math.isfinite(lower) else guess - reach
    return guess, low, upper if math.isfinite(upper) else guess + reach, False
