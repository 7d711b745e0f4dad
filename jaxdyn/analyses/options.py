"""Checks the keys and types of an analysis's options, and of the execution keywords."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypedDict, TypeVar, get_args, get_type_hints

import numpy as np

from jaxdyn.errors import InputError, unknown_name

Options = TypeVar("Options")


class Execution(TypedDict, total=False):
    """Where a sweep runs and where its result goes. Every verb takes these keywords: see `sweep`."""

    out: str | os.PathLike[str] | None
    overwrite: bool
    variables: Sequence[str] | None
    chunk_size: int | None
    device: str | None
    client: Any
    workers: int | None
    progress: bool | None


def configured(analysis: type[Options], options: Mapping[str, Any]) -> Options:
    """An analysis (a dataclass) with these options, each converted to the type of its field."""
    name = analysis.__name__.lower()
    if not isinstance(options, Mapping):
        raise InputError(f"The options of {name} must map names to values, not {options!r}.")
    fields = {field.name: field for field in dataclasses.fields(analysis) if field.init}  # type: ignore[arg-type]
    checked = {}
    for key, value in options.items():
        if key not in fields:
            raise unknown_name(f"{name} option", key, fields)
        is_default = value is fields[key].default
        checked[key] = value if is_default else _converted(f"The {name} option {key}", value, analysis, key)
    return analysis(**checked)


def checked_execution(given: Mapping[str, Any]) -> Execution:
    """The execution keywords without those that are None."""
    checked: dict[str, Any] = {}
    for key, value in given.items():
        if key not in Execution.__annotations__:
            raise unknown_name("keyword", key, Execution.__annotations__)
        if key == "variables" and value is not None:
            checked[key] = listed_names(key, value)
        elif key == "out" and isinstance(value, os.PathLike):
            checked[key] = os.fspath(value)
        elif value is not None:
            checked[key] = value if key == "client" else _converted(key, value, Execution, key)
    for key in ("chunk_size", "workers"):
        if checked.get(key, 1) < 1:
            raise InputError(f"{key} must be at least 1, not {checked[key]}.")
    if "client" in checked and "workers" in checked:
        raise InputError("Give either a client or scheduler (an existing cluster) or workers (a new one).")
    return Execution(**checked)  # type: ignore[typeddict-item]


def listed_names(what: str, names: Any) -> list[str]:
    """One name, or any collection of names, as a list."""
    is_collection = isinstance(names, list | tuple | set | frozenset | np.ndarray)
    listed = list(names) if is_collection else [names]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f"{what} must be a list of names, not {names!r}.")
    return [str(name) for name in listed]


def _converted(what: str, value: Any, owner: type, key: str) -> Any:
    annotation = _annotations(owner)[key]
    allowed = (annotation, *get_args(annotation))
    # The usual case needs no pydantic, which is slow to import.
    if type(value) in (bool, int, float, str) and type(value) in allowed:
        return value
    if isinstance(value, bool) and (int in allowed or float in allowed):
        raise InputError(f"{what} must be a number, not {value}.")
    import pydantic

    adapter = pydantic.TypeAdapter(annotation, config=pydantic.ConfigDict(arbitrary_types_allowed=True))
    is_array = hasattr(value, "tolist") and np.ndarray not in allowed
    try:
        return adapter.validate_python(value.tolist() if is_array else value)
    except pydantic.ValidationError as error:
        reason = error.errors()[0]["msg"].replace("Input should", "it should")
        raise InputError(f"{what} cannot be {value!r}: {reason}.") from None


@cache
def _annotations(owner: type) -> dict[str, Any]:
    return get_type_hints(owner)
