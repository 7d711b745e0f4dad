"""Every analysis streams, resumes and travels to workers, and then gives what it gives in memory."""

import contextlib

import distributed
import numpy as np
import pytest
import xarray as xr

import jaxdyn as jd
from jaxdyn.io.datasets import write_netcdf
from jaxdyn.io.streaming.store import ZarrStore
from jaxdyn.schema import ANALYSES

MODEL = jd.models.rosenzweig_macarthur
GRID = {"K": [2.2, 2.9, 3.6], "m": [1.0, 1.1]}
EVERYTHING = {"analyses": ANALYSES, "options": {"equilibria": {"certify": True}}}


@pytest.fixture(scope="module")
def in_memory():
    return jd.sweep(MODEL, GRID, **EVERYTHING)


def assert_agrees(ds, expected):
    assert set(ds.variables) == set(expected.variables)
    for name, variable in expected.variables.items():
        assert (ds[name].dims, ds[name].dtype) == (variable.dims, variable.dtype)
        if variable.dtype.kind == "f":
            np.testing.assert_allclose(ds[name], variable, rtol=1e-7, atol=1e-9, err_msg=name)
        else:
            np.testing.assert_array_equal(ds[name], variable, err_msg=name)


def test_a_store_that_is_interrupted_after_every_step(in_memory, tmp_path, monkeypatch):
    remember, steps = ZarrStore.remember, []

    def remember_then_stop(store, arrays, *key):
        remember(store, arrays, *key)
        if key[0] == "once" or key[-1] == "round 0 at (0, 0)":
            assert key not in steps
            steps.append(key)
            raise KeyboardInterrupt

    monkeypatch.setattr(ZarrStore, "remember", remember_then_stop)
    ds = None
    while ds is None:
        with contextlib.suppress(KeyboardInterrupt):
            ds = jd.sweep(MODEL, GRID, **EVERYTHING, out=tmp_path / "all.zarr", chunk_size=4)
    assert len(steps) > len(ANALYSES)
    assert_agrees(ds, in_memory)


def test_workers(in_memory):
    # Workers in this process share its compiled kernels, but still receive everything pickled.
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, set_as_default=False, **loopback) as client:
        assert_agrees(jd.sweep(MODEL, GRID, **EVERYTHING, client=client, chunk_size=4), in_memory)


def test_chosen_variables(in_memory):
    ds = jd.sweep(MODEL, GRID, **EVERYTHING, variables=["n_cycles", "n_attractors"])
    per_cell = {name for name in ds.data_vars if "K" in ds[name].dims and not name.endswith("_status")}
    assert per_cell == {"n_cycles", "n_attractors"}
    assert_agrees(ds, in_memory[list(ds.variables)])


def test_netcdf(in_memory, tmp_path):
    write_netcdf(in_memory, tmp_path / "all.nc")
    xr.testing.assert_identical(jd.open_dataset(tmp_path / "all.nc"), in_memory)
