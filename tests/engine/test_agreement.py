"""The real search gives one answer on one device, on several, and on a cluster."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import jaxdyn as jd
from jaxdyn.cli import main
from jaxdyn.engine.job import Job

# Two roots lie in a well that narrows along w, until no fresh start can fall into it.
STUDY = """
[equations]
x = "1 - depth*exp(-((x - depth/7)/w)^2)"
[states]
x = [0, 1]
[parameters]
w = { from = 0.1, to = 1e-6, points = 96, scale = "log" }
depth = { from = 2, to = 3, points = 4 }
"""
ON_SEVERAL_DEVICES = """
import sys
import jax
from jaxdyn.cli import main
from jaxdyn.engine import devices, job

jax.config.update("jax_num_cpu_devices", 2)
call, used = job.Job.__call__, set()
job.Job.__call__ = lambda *arguments: (used.add(devices.current_device()), call(*arguments))[1]
assert main(sys.argv[1:]) == 0
assert used == set(jax.devices("cpu")) and len(used) == 2
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("well")
    (folder / "well.toml").write_text(STUDY)
    return folder


@pytest.fixture(autouse=True)
def shared_between_processes(folder, monkeypatch):
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", os.environ.get("JAX_COMPILATION_CACHE_DIR", str(folder)))


def command(folder, out, *options):
    return ["sweep", str(folder / "well.toml"), "--out", str(folder / out), "--no-figures", *options]


@pytest.fixture(scope="module")
def in_one_block(folder):
    assert main(command(folder, "whole.nc", "--chunk-size", "1000")) == 0
    ds = jd.open_dataset(folder / "whole.nc")
    half_width = (ds.w * np.sqrt(np.log(ds.depth))).values
    roots = ds.depth.values[:, None] / 7 + half_width[..., None] * [-1, 1]
    np.testing.assert_allclose(ds.equilibrium_state[..., 0], roots, 1e-12)
    return ds


def assert_agrees(path, expected):
    ds = jd.open_dataset(path).load()
    exact = [name for name in expected.data_vars if expected[name].dtype.kind != "f"]
    xr.testing.assert_equal(ds[exact], expected[exact])
    xr.testing.assert_allclose(ds, expected, rtol=1e-9, atol=0)


def test_roots_reach_a_block_from_its_neighbour_even_across_an_interruption(
    folder, in_one_block, monkeypatch
):
    call = Job.__call__

    def stop_at_the_first_revision(job, block, extra):
        if job.rewrites:
            raise ZeroDivisionError
        return call(job, block, extra)

    model, grid = (
        jd.load_model(folder / "well.toml"),
        {name: in_one_block[name].values for name in ("w", "depth")},
    )
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Job, "__call__", stop_at_the_first_revision)
        jd.equilibria(model, grid, out=folder / "resumed.zarr", chunk_size=48)
    assert (jd.open_dataset(folder / "resumed.zarr").n_equilibria[-1] == 0).any()
    assert main(["plot", str(folder / "resumed.zarr")]) == 0
    jd.equilibria(model, grid, out=folder / "resumed.zarr")
    assert_agrees(folder / "resumed.zarr", in_one_block)


def test_several_cpu_devices_are_all_used_and_agree(folder, in_one_block):
    arguments = command(folder, "devices.nc", "--chunk-size", "48", "--device", "cpu")
    subprocess.run([sys.executable, "-c", ON_SEVERAL_DEVICES, *arguments], check=True)
    assert_agrees(folder / "devices.nc", in_one_block)


def test_a_local_cluster_agrees_and_does_not_run_the_script_again(folder, in_one_block):
    script = folder / "script.py"
    script.write_text("import sys, jaxdyn.cli\nsys.exit(jaxdyn.cli.main(sys.argv[1:]))")
    arguments = command(folder, "cluster.zarr", "--chunk-size", "48", "--workers", "2")
    subprocess.run([sys.executable, script, *arguments], check=True)
    assert_agrees(folder / "cluster.zarr", in_one_block)
