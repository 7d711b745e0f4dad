"""Numbers, axes and bounds as they are written on the command line and in sweep files."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from jaxdyn.errors import InputError
from jaxdyn.io.equations import linked_bound
from jaxdyn.io.expressions.formulas import Expression, Linker
from jaxdyn.io.expressions.syntax import parse
from jaxdyn.io.imported import respelled
from jaxdyn.io.text import located
from jaxdyn.model import Bounds, Model

MAX_POINTS = 10_000_000

_VALUE_FORMS = "Write name=0.5, name=1,2,4, name=FROM:TO:POINTS or name=FROM:TO:POINTS:log."
_BOUND_FORMS = "Write state=LOWER:UPPER, such as v=-1:1 or x=0:inf."


def parse_number(text: str) -> float:
    """The finite value of constant arithmetic, such as ``7/45`` or ``2*pi``."""
    postfix = parse(text)
    place = f"{text.strip()[:60]!r} is not a number"
    number = float(Linker().link([Expression(postfix, place)]).evaluate({})[0])
    if not math.isfinite(number):
        raise InputError(f"{text.strip()[:60]!r} is not a finite number.")
    return number


def spaced(start: float, stop: float, points: float, scale: str = "linear") -> np.ndarray:
    """An axis that includes both ends."""
    if points < 1:
        raise InputError(f"The axis is empty: it has {points:g} points. Give it at least one.")
    if points > MAX_POINTS:
        raise InputError(f"{points:g} points are too many: the limit for one axis is {MAX_POINTS:,}.")
    if points != int(points):
        raise InputError(f"The number of points must be whole, not {points:g}. It is a count, not a step.")
    if scale not in ("linear", "log"):
        raise InputError(f"The scale must be 'linear' or 'log', not {scale!r}.")
    if start == stop and points > 1:
        raise InputError(f"The axis starts and ends at {start:g}. Give two different ends, or one value.")
    if not math.isfinite(stop - start):
        raise InputError(f"The range from {start:g} to {stop:g} is too wide.")
    if scale == "linear":
        return np.linspace(start, stop, int(points))
    if min(start, stop) <= 0 <= max(start, stop):
        raise InputError(f"A log scale cannot reach or cross 0, as the one from {start:g} to {stop:g} does.")
    return np.geomspace(start, stop, int(points))


def parse_values(text: str) -> float | np.ndarray:
    """A fixed value (``7/45``), a list (``1,2,4``) or a range (``2.5:13.5:512``, ``1:100:50:log``)."""
    if ":" in text:
        parts = text.split(":")
        if len(parts) not in (3, 4):
            raise InputError(f"A range needs its two ends and a number of points. {_VALUE_FORMS}")
        start, stop, points = map(parse_number, parts[:3])
        return spaced(start, stop, points, *(part.strip() for part in parts[3:]))
    if "," in text:
        return np.array([parse_number(part) for part in text.rstrip().removesuffix(",").split(",")])
    return parse_number(text)


def parse_assignments(items: Iterable[str], model: Model) -> dict[str, float | np.ndarray]:
    """The grid that arguments of the form ``name=values`` describe."""
    grid = {}
    for name, text in _pairs(items, _VALUE_FORMS):
        with located(f"{name}={text[:60]}"):
            grid[name] = parse_values(text)
    return respelled(grid, model)


def parse_bounds(items: Iterable[str], model: Model) -> dict[str, Bounds]:
    """Bounds for `Model.with_bounds`, from arguments such as ``v=-1:1``, ``x=0:inf`` or ``x=0:2*K``."""
    linker = Linker([*model.states, *model.parameters])
    bounds: dict[str, Bounds] = {}
    for name, text in _pairs(items, _BOUND_FORMS):
        place = f"The bounds {name}={text[:60]}"
        if text.count(":") != 1:
            raise InputError(f"{place} are not a pair. {_BOUND_FORMS}")
        lower, upper = (
            linked_bound(linker, parse_at(place, side), side, model.parameters) for side in text.split(":")
        )
        bounds[name] = lower, upper
    return respelled(bounds, model)


def parse_at(place: str, text: str) -> Expression:
    with located(place):
        return Expression(parse(text), place)


def _pairs(items: Iterable[str], forms: str) -> Iterator[tuple[str, str]]:
    seen = set()
    for item in items:
        name, _, text = (part.strip() for part in item.partition("="))
        if not name or not text:
            raise InputError(f"Cannot read {item[:60]!r}. {forms}")
        if name in seen:
            raise InputError(f"{name!r} is given twice. Give it once.")
        seen.add(name)
        yield name, text
