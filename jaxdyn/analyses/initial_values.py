"""Checks the options that the analyses which integrate have in common."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxdyn.errors import InputError, unknown_name
from jaxdyn.grid import Grid
from jaxdyn.model import Model, finite_number


def initial_grid(model: Model, initial: Any) -> Grid:
    """The initial states as a grid over the states' names. The model's defaults fill the gaps."""
    if not isinstance(initial, Mapping | None):
        raise InputError('initial must map each state to a value or an array, such as {"x": 1.0}.')
    given = dict(initial or {})
    for name in given:
        if name not in model.states:
            raise unknown_name("state", name, model.states)
    missing = [name for name in model.states if name not in given and name not in model.initial]
    if missing:
        raise InputError(f"No initial value is given for {', '.join(missing)}. Give one for each state.")
    for name, value in given.items():
        if not (isinstance(value, list | tuple | range) or np.ndim(value)):
            finite_number(f"The initial value of {name!r}", value)
    return Grid.of({name: model.initial.get(name, 0.0) for name in model.states}, given)


def require_step_control(rtol: float, atol: float | None, max_steps: int) -> None:
    if not 1e-15 <= rtol < 1:
        raise InputError(f"rtol must be at least 1e-15 and below 1, not {rtol:g}.")
    if atol is not None and not 0 <= atol < float("inf"):
        raise InputError(f"atol must be finite and not negative, not {atol:g}.")
    if not 1 <= max_steps < 2**62:
        raise InputError(f"max_steps must be at least 1 and below 2**62, not {max_steps}.")
