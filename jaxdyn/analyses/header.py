"""The coordinates and attributes with which every dataset starts: enough to repeat the run."""

import dataclasses
import inspect
import json
import re
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

import jaxdyn
from jaxdyn.engine.workers import Workers
from jaxdyn.grid import Grid
from jaxdyn.numerics.system import System
from jaxdyn.schema import FORMAT_VERSION

_PACKAGES = ("jax", "jaxlib", "diffrax", "numpy", "scipy", "xarray")


def header(
    system: System, grid: Grid, analyses: Mapping[str, Any], variables: Sequence[str] | None, workers: Workers
) -> xr.Dataset:
    model = system.model
    coords: dict[str, Any] = {
        name: (name, values, {"long_name": model.symbols.get(name, name)})
        for name, values in grid.axes.items()
    }
    coords["state"] = ("state", np.array(list(model.states), object))
    options = {
        name: {field.name: getattr(analysis, field.name) for field in dataclasses.fields(analysis)}
        for name, analysis in analyses.items()
    }
    attrs = {
        "format_version": FORMAT_VERSION,
        "complete": 0,
        "jaxdyn_version": jaxdyn.__version__,
        **_package_versions(),
        "device": workers.platform,
        "device_kind": workers.device_kind,
        "model": model.name,
        "model_source": model.source or "",
        "model_equations": _json(model.equations),
        "model_code": "" if model.equations else _source_code(model.field),
        "model_fingerprint": system.fingerprint,
        "bounds": _json(model.states),
        "parameters": _json(list(model.parameters)),
        "axes": _json(list(grid.axes)),
        "fixed_parameters": _json(grid.fixed),
        "symbols": _json(model.symbols),
        "analyses": _json(list(analyses)),
        "options": _json(options),
        "selected_variables": _json(None if variables is None else sorted(set(variables))),
    }
    return xr.Dataset(coords=coords, attrs=attrs)


@cache
def _package_versions() -> dict[str, str]:
    return {f"{package}_version": metadata.version(package) for package in _PACKAGES}


def _json(value: Any) -> str:
    return json.dumps(value, default=_plain)


def _plain(value: Any) -> Any:
    """What JSON can hold of a value, the same in every process."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    return _source_code(value) or re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _source_code(function: Any) -> str:
    try:
        return inspect.getsource(function).strip() if inspect.isfunction(function) else ""
    except OSError:
        return ""
