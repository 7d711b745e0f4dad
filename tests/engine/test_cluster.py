import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import psutil
import pytest
from engine_toy import Probe, assert_no_half_block, assert_right, toy_sweep

import jaxdyn as jd
from jaxdyn.engine.local_cluster import local_cluster
from jaxdyn.io.streaming.columns import ZarrColumn


@pytest.fixture(scope="module")
def client():
    environment = dict(os.environ)
    with local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client
    assert {name for name, _ in os.environ.items() ^ environment.items()} <= {"PYTEST_CURRENT_TEST"}


def test_a_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(pid) for pid in [os.getpid(), *client.run(os.getpid).values()]]
    ends = [end for process in processes for end in process.net_connections()]
    assert {end.laddr.ip for end in ends if end.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_workers_compute_a_result_in_memory(client, tmp_path):
    probe = Probe(tmp_path / "log")
    assert_right(toy_sweep(client=client.scheduler.address, chunk_size=12, probe=probe))
    assert [call for call in probe.calls() if call.startswith(f"{os.getpid()} ")] == [f"{os.getpid()} once"]


def test_workers_write_their_own_chunks(client, tmp_path, monkeypatch):
    write, written_here = ZarrColumn.write, set()

    def write_and_note(column, *arguments):
        written_here.add(column.path.name)
        write(column, *arguments)

    monkeypatch.setattr(ZarrColumn, "write", write_and_note)
    assert_right(toy_sweep(client=client, out=tmp_path / "toy.zarr", chunk_size=12))
    assert "total" not in written_here


def test_an_error_on_a_worker_reaches_the_caller_and_the_store_resumes_without_a_cluster(client, tmp_path):
    store = tmp_path / "toy.zarr"
    with pytest.raises(ZeroDivisionError):
        toy_sweep(client=client, out=store, chunk_size=12, probe=Probe(tmp_path / "log", fails_after=8))
    assert_no_half_block(store)
    assert_right(toy_sweep(out=store))


def test_blocks_halve_when_a_worker_runs_out_of_memory(client, tmp_path):
    with pytest.warns(jd.JaxdynWarning, match="Out of memory"):
        assert_right(toy_sweep(client=client, out=tmp_path / "toy.zarr", probe=Probe(most_cells=60)))


def test_an_address_where_no_scheduler_answers_is_refused(monkeypatch):
    monkeypatch.setattr("jaxdyn.engine.cluster._SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(jd.InputError, match="No Dask scheduler answers"):
            toy_sweep(client=f"tcp://127.0.0.1:{closed.getsockname()[1]}")


def test_a_sweep_survives_a_killed_worker(client, tmp_path):
    probe = Probe(tmp_path / "log", pause=0.05)
    with ThreadPoolExecutor(1) as thread:
        sweep = thread.submit(toy_sweep, client=client, out=tmp_path / "toy.zarr", chunk_size=12, probe=probe)
        while len(probe.calls()) < 6 and not sweep.done():
            time.sleep(0.002)
        victim = int(probe.calls()[-1].split()[0])
        assert victim in client.run(os.getpid).values()
        os.kill(victim, signal.SIGKILL)
        assert not sweep.done()
        assert_right(sweep.result())
