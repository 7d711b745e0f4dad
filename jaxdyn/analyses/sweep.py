"""Runs analyses, and those they depend on, over a grid."""

import inspect
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, Unpack

import xarray as xr

from jaxdyn.analyses.header import header
from jaxdyn.analyses.options import Execution, checked_execution, configured, listed_names
from jaxdyn.engine.devices import local_devices
from jaxdyn.engine.memory import MemoryStore, require_memory
from jaxdyn.engine.run import Layout, Run, is_selected, require_free_names
from jaxdyn.engine.store import Store
from jaxdyn.engine.workers import Threads, Workers
from jaxdyn.errors import InputError, unknown_name
from jaxdyn.grid import Grid
from jaxdyn.io.atomic import require_writable
from jaxdyn.io.datasets import write_netcdf
from jaxdyn.model import Model
from jaxdyn.numerics.system import System
from jaxdyn.schema import ANALYSES, RESERVED_NAMES

__all__ = ["Analysis", "Execution", "run_analyses", "sweep"]


class Analysis(Protocol):
    """A frozen dataclass whose fields are the options, under the names of the verb's keywords."""

    @property
    def needs(self) -> tuple[str, ...]:
        """The analyses that must run first."""

    @property
    def reads(self) -> tuple[str, ...]:
        """The per-cell variables that it reads: theirs, and those of its own earlier passes."""

    def plan(self, system: System, grid: Grid) -> Layout:
        """Its per-cell variables at their least sizes. Called before any work, it may refuse the input."""

    def run(self, system: System, run: Run) -> None: ...


def sweep(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    analyses: Sequence[str] = ("equilibria",),
    options: Mapping[str, Mapping[str, Any]] | None = None,
    **execution: Unpack[Execution],
) -> xr.Dataset:
    """Run several analyses over a grid, into one dataset.

    Args:
        model: The system to study.
        grid: For each parameter an array, which becomes an axis, or a fixed value.
        analyses: Any of equilibria, bifurcations, sensitivities, attractors and cycles. Those that
            they depend on run too.
        options: Each analysis's keywords, such as ``{"equilibria": {"certify": True}}``.

    Every verb that takes a grid also takes these keywords:
        out: A path. A ``.nc`` file is written when the sweep ends. A ``.zarr`` store is written
            block by block in bounded memory; the result is then lazy, and the same call resumes.
        overwrite: Start a ``.zarr`` store afresh, whatever sweep it holds.
        variables: The per-cell variables to keep. Statuses and tables are always kept.
        chunk_size: The most cells in a block. The default suits the analysis and the device.
        device: ``"cpu"`` or ``"gpu"``. All local devices of that kind are used.
        client: A ``dask.distributed.Client``, or a scheduler's address, whose workers compute.
        workers: Start a local Dask cluster of this many processes for the call.
        progress: Whether to show a bar. By default it shows on a terminal and in a notebook.
    """
    names = listed_names("analyses", analyses)
    chosen = _with_their_needs(names, {} if options is None else options)
    system = System(model)
    system.require_autonomous(names[0])
    return run_analyses(system, Grid.of(model.parameters, grid), chosen, **execution)


def run_analyses(
    system: System, grid: Grid, analyses: Mapping[str, Analysis], **execution: Unpack[Execution]
) -> xr.Dataset:
    """Run exactly these analyses, in order."""
    execution = checked_execution(execution)
    out, variables = _checked_output(execution.get("out")), execution.get("variables")
    streams = out is not None and out.suffix.lower() == ".zarr"
    planned = _planned(system, grid, analyses, variables)
    if not streams:
        read = {name for analysis in analyses.values() for name in analysis.reads}
        held = planned.only(lambda name: is_selected(name, variables) or name in read)
        require_memory(grid.size * held.bytes_per_cell)
    with _workers(system.model, execution) as workers:
        start = header(system, grid, analyses, variables, workers)
        with _store(grid, start, out if streams else None, execution.get("overwrite", False)) as store:
            if not store.is_complete:
                store.expect(planned.only(lambda name: is_selected(name, variables)))
                chunk_size, progress = execution.get("chunk_size"), execution.get("progress")
                run = Run(store, workers, variables=variables, chunk_size=chunk_size, progress=progress)
                _run_in_turn(system, run, list(analyses.values()))
                store.drop(name for name in planned.variables if not is_selected(name, variables))
            result = store.finish()
    if out is not None and not streams:
        write_netcdf(result, out)
    return result


def _run_in_turn(system: System, run: Run, analyses: list[Analysis]) -> None:
    for position, analysis in enumerate(analyses):
        read_later = {name for later in analyses[position + 1 :] for name in later.reads}
        with run.stage(analysis.reads, read_later):
            analysis.run(system, run)


def _with_their_needs(names: list[str], options: Mapping[str, Any]) -> dict[str, Analysis]:
    if not names:
        raise InputError(f"No analysis is named. Choose from: {', '.join(ANALYSES)}.")
    if not isinstance(options, Mapping):
        raise InputError('options must map analyses to their keywords: {"equilibria": {"certify": True}}.')
    # Options of an analysis that does not run are checked too: a sweep file may hold them for another day.
    analyses = {name: configured(_analysis_type(name), options.get(name, {})) for name in [*names, *options]}
    wanted = list(names)
    for name in wanted:
        if name not in analyses:
            analyses[name] = _analysis_type(name)()
        wanted.extend(analyses[name].needs)
    return {name: analyses[name] for name in ANALYSES if name in wanted}


def _analysis_type(name: str) -> type[Analysis]:
    """The class of that name in the module of that name."""
    if name not in ANALYSES:
        raise unknown_name("analysis", name, ANALYSES)
    return getattr(import_module(f"jaxdyn.analyses.{name}"), name.capitalize())


def _checked_output(out: Any) -> Path | None:
    if out is None:
        return None
    if "://" in out:
        raise InputError(f"The output {out!r} is a URL. Give a path on a local or mounted file system.")
    path = Path(out).expanduser()
    if path.suffix.lower() not in (".nc", ".zarr"):
        raise InputError(f"The output {out!r} must end in .nc (one file) or .zarr (a streamed store).")
    require_writable(path, folder=path.suffix.lower() == ".zarr")
    return path


def _planned(
    system: System, grid: Grid, analyses: Mapping[str, Analysis], selected: Sequence[str] | None
) -> Layout:
    """The per-cell variables of all the analyses, checked against the names that the user chose."""
    layouts = [analysis.plan(system, grid) for analysis in analyses.values()]
    planned = Layout(
        {name: variable for layout in layouts for name, variable in layout.variables.items()},
        {dim: size for layout in reversed(layouts) for dim, size in layout.sizes.items()},
    )
    require_free_names(grid, [*planned.variables, *planned.sizes])
    tables = [name for name in sorted(RESERVED_NAMES) if name.startswith(("curve_", "point_"))]
    for name in selected or ():
        if name not in planned.variables and name not in tables:
            raise unknown_name("variable", name, planned.variables)
    return planned


def _workers(model: Model, execution: Execution) -> AbstractContextManager[Workers]:
    device, client, count = execution.get("device"), execution.get("client"), execution.get("workers")
    if client is None and count is None:
        return nullcontext(Threads(local_devices(device)))
    from jaxdyn.engine.cluster import cluster_workers

    return cluster_workers(client, count, device, inspect.getmodule(model.field))


def _store(
    grid: Grid, start: xr.Dataset, path: Path | None, overwrite: bool
) -> AbstractContextManager[Store]:
    if path is None:
        return nullcontext(MemoryStore(grid, start))
    from jaxdyn.io.streaming.store import opened_store

    return opened_store(path, grid, start, overwrite)
