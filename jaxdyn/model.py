"""What the user describes: a vector field, its states' bounds and its parameters."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from jaxdyn.errors import InputError, unknown_name


class Parameters:
    """The ``p`` of a field. Read a value as ``p.name``, or as ``p["lambda"]`` where Python insists.

    It has no public methods, so that any name can be a parameter's.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise unknown_name("parameter", name, self.__dict__)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.__dict__)

    def __repr__(self) -> str:
        return f"Parameters({self.__dict__})"


Bound = float | Callable[[Parameters], Any]
Bounds = tuple[Bound, Bound] | Callable[[Parameters], tuple[Any, Any]]


class Model:
    """A system of ordinary differential equations, ``state' = field(state, p)``.

    Args:
        field: A pure JAX function ``field(state, p)``, or ``field(state, p, t)`` if it depends on
            time. ``state`` is an array in the order of ``states``. It returns one rate a state.
        states: Each state's closed bounds ``(lower, upper)``. A bound is a number, which may be
            infinite, or a function of ``p``; so may the whole pair be.
        parameters: Each parameter's default value.
        name: Names the model in datasets and figures. Defaults to the function's name.
        symbols: How figures write states and parameters, such as ``{"kappa1": "κ₁"}``.
        initial: Default initial values of states, for simulation and fitting.
        description: Says what the model is. Defaults to the function's docstring.

    Attributes:
        source: The name or path from which the model was loaded, if any.
        equations: Each state's rate as text, if the model was read from text.
    """

    def __init__(
        self,
        field: Callable[..., Any],
        states: Mapping[str, Bounds],
        parameters: Mapping[str, float] | None = None,
        *,
        name: str | None = None,
        symbols: Mapping[str, str] | None = None,
        initial: Mapping[str, float] | None = None,
        description: str | None = None,
    ) -> None:
        if not callable(field):
            raise InputError(f"The field must be a function field(state, p), not {field!r}.")
        if not isinstance(states, Mapping) or not states:
            raise InputError('states must map each name to its bounds, such as {"x": (0, 10)}.')
        if not isinstance(parameters, Mapping | None):
            raise InputError('parameters must map each name to its default, such as {"a": 1.0}.')
        self.field = field
        self.states = {_checked_name(key): _checked_bounds(key, pair) for key, pair in states.items()}
        self.parameters = {
            _checked_name(key): finite_number(f"Parameter {key!r}", value)
            for key, value in (parameters or {}).items()
        }
        for shared in self.states.keys() & self.parameters.keys():
            raise InputError(f"{shared!r} names both a state and a parameter. Rename one of them.")
        self.name = name or getattr(field, "__name__", "model").strip("<>_") or "model"
        self.symbols = dict(symbols or {})
        _require_known("state or parameter", self.symbols, {**self.states, **self.parameters})
        self.initial = {
            key: finite_number(f"The initial value of {key!r}", value)
            for key, value in (initial or {}).items()
        }
        _require_known("state", self.initial, self.states)
        self.description = (field.__doc__ or "") if description is None else description
        self.__doc__ = self.description
        self.source: str | None = None
        self.equations: dict[str, str] = {}

    def with_bounds(self, bounds: Mapping[str, Bounds]) -> "Model":
        """A copy in which the named states have other bounds."""
        _require_known("state", bounds, self.states)
        changed = copy.copy(self)
        changed.states = self.states | {key: _checked_bounds(key, pair) for key, pair in bounds.items()}
        return changed

    def with_parameters(self, values: Mapping[str, float]) -> "Model":
        """A copy in which the named parameters have other defaults."""
        _require_known("parameter", values, self.parameters)
        changed = copy.copy(self)
        changed.parameters = self.parameters | {
            key: finite_number(f"Parameter {key!r}", value) for key, value in values.items()
        }
        return changed

    def __repr__(self) -> str:
        values = ", ".join(f"{key}={value:g}" for key, value in self.parameters.items())
        return f"<Model {self.name}: states {', '.join(self.states)}; parameters {values or 'none'}>"


def finite_number(what: str, value: Any) -> float:
    """`value` as a float, or an error that starts with `what`."""
    number = _as_float(value)
    if not math.isfinite(number):
        raise InputError(f"{what} must be one finite number, not {value!r}.")
    return number


def _as_float(value: Any) -> float:
    if isinstance(value, str | bytes) or getattr(value, "ndim", 0) > 0:
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _require_known(kind: str, given: Mapping[str, Any], known: Mapping[str, Any]) -> None:
    for key in given:
        if key not in known:
            raise unknown_name(kind, key, known)


def _checked_name(name: Any) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"The names of states and parameters must be non-empty text, not {name!r}.")
    return name


def _checked_bounds(name: str, pair: Any) -> Bounds:
    if callable(pair):
        return pair
    try:
        lower, upper = (bound if callable(bound) else _as_float(bound) for bound in pair)
    except (TypeError, ValueError):
        raise InputError(f"The bounds of {name!r} must be a pair (lower, upper), not {pair!r}.") from None
    if any(isinstance(bound, float) and math.isnan(bound) for bound in (lower, upper)):
        raise InputError(f"The bounds of {name!r} must be numbers, not {pair!r}. Write inf for no bound.")
    if isinstance(lower, float) and isinstance(upper, float) and lower >= upper:
        problem = "are reversed" if lower > upper else "leave no room"
        raise InputError(
            f"The bounds of {name!r}, ({lower:g}, {upper:g}), {problem}. Give the lower one first, "
            "and a larger upper one."
        )
    return lower, upper
