"""Runs analyses, and those they depend on, over a grid."""

import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, ClassVar, Protocol, TypedDict, Unpack

import jax
import numpy as np
import xarray as xr

import jaxdyn
from jaxdyn.engine.run import Run
from jaxdyn.errors import InputError, unknown_name
from jaxdyn.grid import Grid
from jaxdyn.model import Model
from jaxdyn.numerics.system import System
from jaxdyn.schema import FORMAT_VERSION

# In the order in which they run. Each is the class of that name in the module of that name.
ANALYSES = ("equilibria", "bifurcations", "sensitivities", "attractors", "cycles")


class Analysis(Protocol):
    """A frozen dataclass whose fields are the options, under the names of the verb's keywords."""

    #: The analyses that must run first.
    needs: ClassVar[tuple[str, ...]]
    #: The variables of theirs that it reads.
    reads: ClassVar[tuple[str, ...]]

    def run(self, system: System, run: Run) -> None: ...


class Execution(TypedDict, total=False):
    """Where a sweep runs and where its result goes. Every verb takes these keywords."""

    out: str | os.PathLike[str] | None
    overwrite: bool
    variables: Sequence[str] | None
    chunk_size: int | None
    device: str | None
    client: Any
    workers: int | None
    progress: bool | None


def sweep(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    analyses: Sequence[str] = ("equilibria",),
    options: Mapping[str, Mapping[str, Any]] | None = None,
    **execution: Unpack[Execution],
) -> xr.Dataset:
    """Run several analyses into one dataset. `options` maps an analysis to its keywords."""
    wanted = set()
    pending = list(analyses)
    while pending:
        name = pending.pop()
        wanted.add(name)
        pending.extend(_analysis_type(name).needs)
    chosen = {
        name: _analysis_type(name)(**(options or {}).get(name, {})) for name in ANALYSES if name in wanted
    }
    if not isinstance(model, Model):
        raise InputError(f"Expected a jaxdyn.Model, not {model!r}. jaxdyn.load_model reads names and files.")
    system = System(model)
    system.require_autonomous(next(iter(chosen)))
    return run_analyses(system, Grid.of(model.parameters, grid), chosen, **execution)


def run_analyses(
    system: System, grid: Grid, analyses: Mapping[str, Analysis], **execution: Unpack[Execution]
) -> xr.Dataset:
    """Run exactly these analyses, in order."""
    run = Run(grid, _header(system, grid, analyses), execution.get("chunk_size"))
    for analysis in analyses.values():
        analysis.run(system, run)
    return run.dataset()


def _analysis_type(name: str) -> Any:
    if name not in ANALYSES:
        raise unknown_name("analysis", name, ANALYSES)
    return getattr(import_module(f"jaxdyn.analyses.{name}"), name.capitalize())


def _header(system: System, grid: Grid, analyses: Mapping[str, Any]) -> xr.Dataset:
    model = system.model
    coords: dict[str, Any] = {
        name: (name, values, {"long_name": model.symbols.get(name, name)})
        for name, values in grid.axes.items()
    }
    coords["state"] = ("state", np.array(list(model.states), object))
    options = {name: dataclasses.asdict(analysis) for name, analysis in analyses.items()}
    attrs = {
        "format_version": FORMAT_VERSION,
        "jaxdyn_version": jaxdyn.__version__,
        "jax_version": jax.__version__,
        "model": model.name,
        "model_source": model.source or "",
        "model_fingerprint": system.fingerprint,
        "axes": json.dumps(list(grid.axes)),
        "fixed_parameters": json.dumps(grid.fixed),
        "symbols": json.dumps(model.symbols),
        "options": json.dumps(options, default=repr),
    }
    return xr.Dataset(coords=coords, attrs=attrs)
