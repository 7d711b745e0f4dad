import json
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
import xarray as xr
from engine_toy import GRID, MODEL, Probe, assert_right, toy_sweep
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdyn as jd
from jaxdyn.engine import devices
from jaxdyn.engine.memory import MemoryColumn
from jaxdyn.engine.threads import in_batches, in_parallel, working_on
from jaxdyn.grid import Block
from jaxdyn.schema import Variable


@settings(max_examples=25)
@given(st.lists(st.integers(1, 6), max_size=3), st.integers(2, 60))
def test_any_grid_and_chunk_size_give_the_closed_form(shape, chunk_size):
    grid = {name: np.linspace(5, 4, size) for name, size in zip(MODEL.parameters, shape, strict=False)}
    assert_right(toy_sweep(grid, chunk_size=chunk_size), grid)


def test_variables_keep_statuses_and_tables_and_still_feed_later_analyses():
    ds = toy_sweep(variables=["total"], chunk_size=30)
    tables = {"point_type", "curve_type", "curve_state"}
    assert set(ds.data_vars) == {"total", "toy_status", "total_status", *tables}
    xr.testing.assert_equal(ds.total, toy_sweep().total)


def test_attributes_describe_the_run():
    attrs = toy_sweep({"a": [1, 2], "c": 5}, scale=2.0).attrs
    assert json.loads(attrs["fixed_parameters"]) == {"β": 2, "c": 5}
    assert json.loads(attrs["bounds"]) == {"ξ": [0, 9]}
    assert json.loads(attrs["analyses"]) == ["toy", "totals"]
    assert json.loads(attrs["options"])["toy"]["scale"] == 2
    assert 'p.a * p["β"] - x * p.c' in attrs["model_code"]
    assert attrs["device"] == devices.current_device().platform


@pytest.mark.parametrize("shown", [True, False, None])
def test_progress_goes_to_stderr_only_when_wanted(shown, capsys):
    toy_sweep(progress=shown)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert ("120/120 cells" in printed.err and "left" in printed.err) if shown else printed.err == ""


def test_a_grid_too_big_for_memory_is_refused_before_any_work(tmp_path):
    probe = Probe(tmp_path / "log")
    with pytest.raises(jd.InputError, match=r"too big for memory.*\.zarr.*variables"):
        toy_sweep(dict.fromkeys(MODEL.parameters, np.arange(1e5)), probe=probe)
    assert probe.calls() == []


@pytest.mark.parametrize("name", ["count", "slot", "total"])
def test_an_axis_cannot_take_the_name_of_a_variable_or_dimension(name):
    model = jd.Model(lambda x, p: -x, {"x": (0, 1)}, {name: 1})
    with pytest.raises(jd.InputError, match=f"'{name}' cannot be swept"):
        toy_sweep({name: [1, 2]}, model=model)


@pytest.mark.parametrize("out", [None, "toy.zarr"])
def test_blocks_halve_until_they_fit_in_memory(out, tmp_path):
    with pytest.warns(jd.JaxdynWarning, match="Out of memory") as warned:
        ds = toy_sweep(probe=Probe(most_cells=40), out=out and tmp_path / out)
    assert len(warned) == 2
    assert_right(ds)


def test_out_of_memory_on_one_cell_is_raised():
    with pytest.raises(RuntimeError, match="RESOURCE_EXHAUSTED"):
        toy_sweep({}, probe=Probe(most_cells=0))


def test_large_batches_halve_until_they_fit_and_stay_so(monkeypatch):
    monkeypatch.setattr(devices, "_batch_factors", {devices.current_device(): 128})

    def compute():
        if devices.lanes_per_batch(100) > 2000:
            raise MemoryError
        return devices.lanes_per_batch(100)

    assert devices.halving_batches(compute) == devices.lanes_per_batch(100) == 1600


def test_an_error_in_a_task_stops_the_sweep(tmp_path):
    probe = Probe(tmp_path / "log", fails_after=3)
    with pytest.raises(ZeroDivisionError):
        toy_sweep(GRID, probe=probe, chunk_size=1)


def test_a_write_that_races_with_growth_is_not_lost():
    column = MemoryColumn(Variable("value", ("slot",)), (2, 1))

    class GrowsWhileCopied:
        shape = (1, 1)

        def __array__(self, dtype=None, copy=None):
            if column.data.shape == (2, 1):
                column.resize((2, 3))
            return np.full(self.shape, 7.0)

    column.write(Block((1,), (2,)), GrowsWhileCopied())
    np.testing.assert_array_equal(column.data[1], [7, np.nan, np.nan])


@given(st.integers(1, 40), st.integers(1, 9))
def test_batches_have_one_size_and_cover_every_lane(n_lanes, size):
    def doubled(lanes):
        assert lanes["x"].shape == (2, size)
        return 2 * lanes["x"]

    values = np.arange(2 * n_lanes).reshape(2, n_lanes)
    np.testing.assert_array_equal(in_batches(doubled, {"x": values}, size), 2 * values)


def test_a_stopped_worker_drops_its_remaining_batches():
    stop, done = threading.Event(), []
    with working_on(devices.current_device(), 1, stop), pytest.raises(CancelledError):
        in_parallel(lambda item: (done.append(item), stop.set()), range(5))
    assert done == [0]
