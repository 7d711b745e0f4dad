"""Tells how a stored sweep differs from the one that is asked for."""

import json
import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr


def differences(stored: xr.Dataset, asked: xr.Dataset) -> Iterator[str]:
    """In words. The device, the chunk size and the model's name do not count."""

    def both(attribute: str) -> tuple[Any, Any]:
        return json.loads(stored.attrs[attribute]), json.loads(asked.attrs[attribute])

    if stored.attrs["model_fingerprint"] != asked.attrs["model_fingerprint"]:
        yield from _changed("the model", stored.attrs["model"], asked.attrs["model"])
        yield "the model's equations or bounds differ"
        if stored.attrs["model"] == asked.attrs["model"]:
            yield from _changed_entries("the range of {}", *both("bounds"))
    yield from _changed("the list of states", stored.state.values.tolist(), asked.state.values.tolist())
    yield from _changed("the list of parameters", *both("parameters"))
    yield from _changed("the grid's list of axes", *both("axes"))
    stored_axes, asked_axes = both("axes")
    for name in asked_axes:
        if name in stored_axes and not np.array_equal(stored[name], asked[name]):
            old, new = _described(stored[name].values), _described(asked[name].values)
            yield f"the grid's axis {name} had {old}, and now has {'other values' if new == old else new}"
    yield from _changed_entries("the parameter {}", *both("fixed_parameters"))
    yield from _changed("the list of analyses", *both("analyses"))
    stored_options, asked_options = both("options")
    for name, options in asked_options.items():
        yield from _changed_entries(f"the {name} option {{}}", stored_options.get(name, {}), options)
    yield from _changed("the option variables", *both("selected_variables"))
    if not stored.attrs["complete"]:
        # Another release may compute, and note its progress, in another way.
        yield from _changed("jaxdyn's version", stored.attrs["jaxdyn_version"], asked.attrs["jaxdyn_version"])


def _changed(what: str, old: Any, new: Any) -> Iterator[str]:
    # As text, where NaN equals NaN.
    if json.dumps(old) != json.dumps(new):
        yield f"{what} was {reprlib.repr(old)}, and is now {reprlib.repr(new)}"


def _changed_entries(what: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key in new:
        if key in old:
            yield from _changed(what.format(key), old[key], new[key])


def _described(axis: np.ndarray) -> str:
    return f"{len(axis)} values from {axis[0]:g} to {axis[-1]:g}"
