"""Large sweeps: peak memory, the cost of streaming, the gain from more cores, and the host's share.

Each figure comes from a new process, so that peaks of memory do not hide each other. It needs Linux.
"""

import math
import multiprocessing
import os
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from harness import is_quick, print_table

COUNTS = ("n_equilibria", "n_interior", "n_stable")
WARM_UP_CELLS = 300_000
HUGE = 1e10


@dataclass(frozen=True)
class Measurement:
    cells: int
    seconds: float
    seconds_in_kernels: float
    peak_gigabytes: float
    stored_bytes: int
    device: str

    @property
    def microseconds(self) -> float:
        return 1e6 * self.seconds / self.cells


def measure(cells: int, streams: bool, cores: int, variables: tuple[str, ...] | None) -> Measurement:
    # Before JAX starts, so that its threads inherit the limit.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    import jaxdyn as jd
    from jaxdyn.engine.kernel import Kernel

    def sweep(size, out):
        side = math.isqrt(size - 1) + 1
        grid = {"kappa1": np.linspace(10, 30, side), "kappa2": np.linspace(0.02, 0.03, side)}
        out = out if streams else None
        return jd.equilibria(jd.models.leafhopper, grid, out=out, variables=variables, progress=False)

    in_kernels, on_device = [0.0], Kernel.on_device

    def timed_kernel(*arguments, **static):
        begin = time.perf_counter()
        result = on_device(*arguments, **static)
        in_kernels[0] += time.perf_counter() - begin
        return result

    with tempfile.TemporaryDirectory() as folder:
        sweep(min(cells, WARM_UP_CELLS), Path(folder, "warm.zarr"))
        store = Path(folder, "map.zarr")
        with mock.patch.object(Kernel, "on_device", timed_kernel):
            start = time.perf_counter()
            ds = sweep(cells, store)
            seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        stored = sum(file.stat().st_blocks * 512 for file in store.rglob("*"))
    return Measurement(ds.n_equilibria.size, seconds, in_kernels[0], peak, stored, ds.attrs["device_kind"])


def in_new_process(cells, *, streams, cores, variables=COUNTS) -> Measurement:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measure, cells, streams, cores, variables).result()


def main() -> None:
    small, large = (10**5, 10**6) if is_quick() else (10**7, 10**8)
    cores = len(os.sched_getaffinity(0))
    runs = {
        "in memory": (in_memory := in_new_process(small, streams=False, cores=cores)),
        "streamed": (streamed := in_new_process(small, streams=True, cores=cores)),
        "streamed, ten times the cells": (largest := in_new_process(large, streams=True, cores=cores)),
        "streamed, one core": (one_core := in_new_process(small, streams=True, cores=1)),
        "streamed, every variable": (
            everything := in_new_process(small // 4, streams=True, cores=cores, variables=None)
        ),
    }
    print_table(
        f"`leafhopper` equilibria, counts only unless stated, on {cores} cores ({streamed.device})",
        ["run", "cells", "s", "µs a cell", "peak GB", "bytes a cell on disk"],
        [
            [
                name,
                f"{run.cells:,}",
                run.seconds,
                run.microseconds,
                run.peak_gigabytes,
                run.stored_bytes / run.cells,
            ]
            for name, run in runs.items()
        ],
    )
    host_share = 1 - one_core.seconds_in_kernels / one_core.seconds
    print_table(
        "Ratios",
        ["figure", "measured", "target"],
        [
            ["peak of the largest run, GB", largest.peak_gigabytes, "< 2"],
            ["that peak over the peak at a tenth", largest.peak_gigabytes / streamed.peak_gigabytes, "< 1.2"],
            ["its time a cell over that in memory", largest.microseconds / in_memory.microseconds, "< 1.3"],
            [f"speed on {cores} cores over one", one_core.seconds / streamed.seconds, "> 1.6 on two"],
            ["host code outside kernels on one core, %", 100 * host_share, "< 15"],
        ],
    )
    print_table(
        "An estimate for 10¹⁰ cells, if the cost a cell stays the same and the disk keeps up",
        ["variables", "GB on disk", *(f"minutes on {count} cores" for count in (cores, 64, 512))],
        [
            [
                name,
                HUGE * run.stored_bytes / run.cells / 1e9,
                *(HUGE * run.seconds / run.cells * cores / count / 60 for count in (cores, 64, 512)),
            ]
            for name, run in (("counts", largest), ("all", everything))
        ],
    )


if __name__ == "__main__":
    main()
