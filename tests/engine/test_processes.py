"""Real processes that are killed, interrupted, starved of disk or run twice."""

import multiprocessing
import os
import signal
import time

import numpy as np
import pytest
from engine_toy import Probe, assert_no_half_block, assert_right, toy_sweep, toy_sweep_as_process

import jaxdyn as jd

PATIENCE = 120


@pytest.fixture
def start():
    """Starts a sweep in a new process. All are forked from one that has done the slow imports."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["jaxdyn.analyses.sweep", "jaxdyn.io.streaming.store", "dask.array"])
    processes = []

    def started(**keywords):
        processes.append(context.Process(target=toy_sweep_as_process, kwargs=keywords))
        processes[-1].start()
        return processes[-1]

    yield started
    for process in processes:
        process.kill()
        process.join()


def wait_for_calls(probe, count, process):
    deadline = time.monotonic() + PATIENCE
    while len(probe.calls()) < count and process.is_alive():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def exit_code(process):
    process.join(PATIENCE)
    return process.exitcode


def test_a_sweep_killed_at_random_moments_resumes_to_the_same_result(start, tmp_path):
    store, probe, random = tmp_path / "toy.zarr", Probe(tmp_path / "log"), np.random.default_rng(1)
    kills = 0
    while True:
        process = start(out=store, chunk_size=6, probe=probe)
        wait_for_calls(probe, len(probe.calls()) + random.integers(6, 16), process)
        time.sleep(random.uniform(0, 0.03))
        process.kill()
        if exit_code(process) == 0:
            break
        assert process.exitcode == -signal.SIGKILL
        assert_no_half_block(store)
        kills += 1
    assert kills >= 2
    assert_right(jd.open_dataset(store))


def test_ctrl_c_stops_the_sweep_and_it_resumes(start, tmp_path):
    store, probe = tmp_path / "toy.zarr", Probe(tmp_path / "log", pause=0.1)
    process = start(out=store, chunk_size=6, probe=probe)
    wait_for_calls(probe, 8, process)
    os.kill(process.pid, signal.SIGINT)
    assert exit_code(process) == 1
    assert jd.open_dataset(store).attrs["complete"] == 0
    assert_no_half_block(store)
    assert_right(toy_sweep(out=store))


def test_a_store_that_runs_out_of_room_resumes(start, tmp_path):
    # Only the chunks of values are larger than the limit.
    store, grid = tmp_path / "toy.zarr", {"a": np.geomspace(2, 3, 200), "β": np.geomspace(3, 4, 200)}
    assert exit_code(start(most_bytes=30_000, grid=grid, out=store, chunk_size=10_000)) == 3
    assert (jd.open_dataset(store).toy_status == 0).all()
    assert_right(toy_sweep(grid, out=store), grid)


@pytest.mark.parametrize("most_bytes", [100, 9000, 20000])
def test_a_file_that_runs_out_of_room_leaves_the_earlier_one(most_bytes, start, tmp_path):
    file = tmp_path / "toy.nc"
    toy_sweep(out=file)
    assert exit_code(start(most_bytes=most_bytes, out=file, scale=2.0)) == 3
    assert list(tmp_path.iterdir()) == [file]
    assert_right(jd.open_dataset(file))


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_second_run_is_refused_and_the_first_ends_well(overwrite, start, tmp_path):
    store, probe = tmp_path / "toy.zarr", Probe(tmp_path / "log", pause=0.05)
    process = start(out=store, chunk_size=30, probe=probe)
    wait_for_calls(probe, 2, process)
    os.kill(process.pid, signal.SIGSTOP)
    with pytest.raises(jd.InputError, match="Another run is writing"):
        toy_sweep(out=store, overwrite=overwrite)
    os.kill(process.pid, signal.SIGCONT)
    assert exit_code(process) == 0
    assert_right(jd.open_dataset(store))
