"""A small analysis with known results that uses every part of the engine, and compiles nothing.

Cell ``(i, j)`` holds ``1 + (i + j) % 5`` values, so the slots must grow. Its ``reached`` is 1 only because
a signal passes from the first block to its neighbours, one round a block, as roots do across borders.
"""

import os
import resource
import signal
import sys
import time
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from unittest import mock

import numpy as np
import xarray as xr

import jaxdyn as jd
from jaxdyn.analyses.sweep import run_analyses
from jaxdyn.engine.run import BlockResult, Layout, Pass
from jaxdyn.grid import Grid
from jaxdyn.model import Parameters
from jaxdyn.numerics.system import System
from jaxdyn.schema import Variable, flag_variable


class Status(IntEnum):
    NOT_COMPUTED = 0
    OK = 1


MODEL = jd.Model(lambda x, p: p.a * p["β"] - x * p.c, {"ξ": (0, 9)}, {"a": 1, "β": 2, "c": 3}, name="toy")
GRID = {"a": np.linspace(1, 2, 12), "β": np.linspace(3, 4, 10)}
CELLS = {
    "toy_status": flag_variable("status", Status),
    "count": Variable("count", dtype="int16"),
    "reached": Variable("reached", dtype="bool"),
    "value": Variable("value", ("slot", "state")),
}
SUMS = {"sum": Variable("sum")}
TOTALS = {"total": Variable("total"), "total_status": flag_variable("status", Status)}
SIZES = {"slot": 2, "state": 1}


@dataclass(frozen=True)
class Probe:
    """Lets a test watch and disturb the tasks, in any process. It is no part of the sweep's identity."""

    log: os.PathLike | None = None
    pause: float = 0
    fails_after: int | None = None
    most_cells: float = np.inf

    def __repr__(self):
        return "Probe"

    def calls(self):
        return self.log.read_text().splitlines() if self.log and self.log.exists() else []

    def __call__(self, what, cells=0):
        if cells > self.most_cells:
            raise RuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        if self.fails_after is not None and len(self.calls()) >= self.fails_after:
            raise ZeroDivisionError
        if self.log:
            with open(self.log, "a") as file:
                file.write(f"{os.getpid()} {what}\n")
        time.sleep(self.pause)


def counts_in(block):
    return 1 + (np.indices(block.shape).sum(axis=0, dtype=int) + sum(block.start)) % 5


def _values(system, grid, scale, probe, block, inputs):
    probe(f"values {block.start} {len(inputs)}", block.size)
    reached = "signal" in inputs or not any(block.start)
    parameters = Parameters(dict(zip(grid.names, grid.values_in(block), strict=True)))
    rate = system.model.field(1.0, parameters).reshape(block.shape) / 3
    count = counts_in(block)
    slots = np.arange(count.max())
    value = np.where(slots < count[..., None], scale * rate[..., None] + slots + reached, np.nan)
    cells = {"count": count, "value": value[..., None], "reached": np.full(block.shape, reached)}
    return BlockResult(cells | {"toy_status": np.ones(block.shape, "int8")}, {"reached": np.array(reached)})


def _spread(notes):
    def touch(one, other):
        return all(np.less_equal(one.start, other.stop)) and all(np.less_equal(other.start, one.stop))

    lit = [block for block in notes if notes[block]["reached"]]
    return {b: {"signal": np.ones(1)} for b in notes if b not in lit and any(touch(b, o) for o in lit)}


def _totals(probe, block, inputs):
    probe(f"totals {block.start}")
    total = np.nansum(inputs["value"][tuple(map(slice, block.shape))], axis=(-1, -2))
    return BlockResult({"sum": total})


def _doubled(probe, block, inputs):
    probe(f"doubled {block.start}")
    return BlockResult({"total": 2 * inputs["sum"], "total_status": np.ones(block.shape)})


@dataclass(frozen=True, kw_only=True)
class Toy:
    scale: float = 1.0
    probe: Probe = Probe()
    needs = reads = ()

    def plan(self, system, grid):
        return Layout(CELLS, SIZES)

    def run(self, system, run):
        scale = run.once("scale", lambda: self.probe("once") or {"scale": np.array(self.scale)})["scale"]
        task = partial(_values, system, run.grid, scale, self.probe)
        run.map_blocks(Pass("toy values", task, CELLS, SIZES, revise=_spread))
        run.add(xr.Dataset({"point_type": ("point", np.array(["fold"], object))}))


@dataclass(frozen=True, kw_only=True)
class Totals:
    """Reads the first analysis and its own first pass, and replaces a table by a longer one."""

    probe: Probe = Probe()
    needs, reads = ("toy",), ("value", "sum")

    def plan(self, system, grid):
        return Layout(SUMS | TOTALS)

    def run(self, system, run):
        run.map_blocks(Pass("totals", partial(_totals, self.probe), SUMS, reads=["value"], overlap=True))
        run.map_blocks(Pass("doubled", partial(_doubled, self.probe), TOTALS, reads=["sum"]))
        kinds = np.array([*run.dataset().point_type.values, "höpf"], object)
        tables = {"point_type": ("point", kinds), "curve_type": ("curve_point", np.array([], object))}
        tables["curve_state"] = (("curve_point", "state"), np.zeros((0, 1)))
        run.add(xr.Dataset(tables, {"parameter": np.array(list(run.grid.axes), object)}, {"edges": 3}))


def toy_sweep(grid=GRID, *, model=MODEL, scale=1.0, probe=Probe(), **execution):
    analyses = {"toy": Toy(scale=scale, probe=probe), "totals": Totals(probe=probe)}
    return run_analyses(System(model), Grid.of(model.parameters, grid), analyses, **execution)


def assert_right(ds, grid=GRID):
    """Compare with the closed form."""
    cells = Grid.of(MODEL.parameters, grid)
    a, beta, c = cells.values_in(cells.whole).reshape(3, *cells.shape)
    count = counts_in(cells.whole)
    slots = np.arange(max(count.max(), 2))
    value = np.where(slots < count[..., None], ((a * beta - c) / 3)[..., None] + slots + 1, np.nan)
    assert ds.attrs["complete"] == 1
    assert set(ds.data_vars) == {*CELLS, *SUMS, *TOTALS, "point_type", "curve_type", "curve_state"}
    np.testing.assert_array_equal(ds["count"], count)
    np.testing.assert_allclose(ds.value.values[..., 0], value, rtol=1e-14, strict=True)
    np.testing.assert_allclose(ds.total, 2 * np.nansum(value, axis=-1), rtol=1e-14)
    assert ds.reached.values.all()
    assert (ds.toy_status.values == Status.OK).all()
    assert (ds.total_status.values == Status.OK).all()
    assert ds.point_type.values.tolist() == ["fold", "höpf"]


def assert_no_half_block(path):
    """Whatever an interrupted run left opens, and holds whole values wherever a status says ok."""
    if not (path / "zarr.json").exists():
        return
    for ds in (jd.open_dataset(path), xr.open_dataset(path, engine="zarr")):
        if "toy_status" not in ds or not (done := ds.toy_status.values == Status.OK).any():
            continue
        count = counts_in(Grid.of(MODEL.parameters, GRID).whole)
        rate = (np.outer(*GRID.values()) - MODEL.parameters["c"]) / 3
        values = ds.value.values[..., 0]
        np.testing.assert_array_equal(ds["count"].values[done], count[done])
        np.testing.assert_array_equal(np.isfinite(values).sum(axis=-1)[done], count[done])
        np.testing.assert_allclose(values[done, 0], (rate + ds.reached.values)[done], atol=1e-14)


def toy_sweep_as_process(most_bytes=None, **keywords):
    """On two threads. It exits with 3 if writing a file beyond `most_bytes` is reported well."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if most_bytes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
    try:
        with mock.patch("jaxdyn.engine.workers.core_count", lambda: 2):
            toy_sweep(**keywords)
    except OSError as error:
        sys.exit(3 if str(keywords["out"]) in error.strerror else 1)
