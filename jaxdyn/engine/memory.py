"""Keeps a sweep's results in this process's memory."""

import math
import os
import re
import threading
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from jaxdyn.engine.passes import Arrays, Layout
from jaxdyn.engine.store import Column, Store, fill_slots
from jaxdyn.engine.threads import core_count, in_parallel
from jaxdyn.errors import InputError
from jaxdyn.grid import Block
from jaxdyn.schema import Variable


class MemoryColumn(Column):
    def __init__(self, variable: Variable, shape: tuple[int, ...]) -> None:
        self.variable = variable
        # Not filled: every block is written before any is read, and its own thread takes the page faults.
        self._values = np.empty(shape, variable.dtype)
        self._growing = threading.Lock()

    @property
    def data(self) -> np.ndarray:
        return self._values

    def read(self, block: Block) -> np.ndarray:
        view = self._values[block.slices or ...]
        view.flags.writeable = False
        return view

    def write(self, block: Block, values: np.ndarray) -> None:
        # Writers do not wait for each other. One that raced with `resize` writes again.
        while True:
            target = self._values
            fill_slots(target[block.slices or ...], values, self.variable.empty)
            with self._growing:
                if target is self._values:
                    return

    def resize(self, shape: tuple[int, ...]) -> None:
        require_memory(math.prod(shape) * self._values.itemsize)
        grown = np.empty(shape, self.variable.dtype)
        step = -(-shape[0] // core_count())
        slabs = [slice(start, start + step) for start in range(0, shape[0], step)]
        with self._growing:
            in_parallel(lambda slab: fill_slots(grown[slab], self._values[slab], self.variable.empty), slabs)
            self._values = grown


class MemoryStore(Store):
    """Nothing outlives the run, so nobody sees it unfinished and there is nothing to recall."""

    def expect(self, layout: Layout) -> None:
        pass

    def begin(
        self, name: str, layout: Layout, block_shape: tuple[int, ...], public: Collection[str]
    ) -> tuple[tuple[int, ...], dict[str, Column]]:
        require_memory(self.grid.size * layout.bytes_per_cell)
        return block_shape, {
            key: MemoryColumn(variable, self.grid.shape + layout.shape_of(key))
            for key, variable in layout.variables.items()
        }

    def finish(self) -> xr.Dataset:
        return self.dataset().assign_attrs(complete=1)

    def recall(self, *key: str) -> None:
        return None

    def remember(self, arrays: Arrays, *key: str) -> None:
        pass

    def forget(self, name: str) -> None:
        pass


def require_memory(n_bytes: int) -> None:
    if n_bytes > (free := available_memory()):
        raise InputError(
            f"The grid is too big for memory: its results need at least {n_bytes / 1e9:,.1f} GB, "
            f"and {free / 1e9:,.1f} GB are free. Stream to disk with an output that ends in .zarr, "
            "keep fewer results with the option `variables`, or use fewer points."
        )


def available_memory() -> float:
    """Bytes that this process can still take, or infinity where the system does not tell."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    limits += [1024 * kilobytes for kilobytes in _numbers(Path("/proc/meminfo"), r"MemAvailable: *(\d+)")]
    for most in _numbers(Path("/proc/self/limits"), r"Max address space +(\d+)"):
        limits.append(most - 1024 * sum(_numbers(Path("/proc/self/status"), r"VmSize:\s*(\d+)")))
    return min(limits + _control_group_headrooms())


def _control_group_headrooms() -> list[int]:
    """Containers and batch jobs are killed at their group's limit, whatever the machine has free."""
    root = Path("/sys/fs/cgroup")
    own = [root / group for group in re.findall(r"^0::/(.*)", _text(Path("/proc/self/cgroup")), re.M)]
    headrooms = _numbers(root / "memory/memory.limit_in_bytes", r"(\d+)")
    for folder in (folder for group in own for folder in [group, *group.parents]):
        for limit in _numbers(folder / "memory.max", r"(\d+)"):
            headrooms.append(limit - sum(_numbers(folder / "memory.stat", r"anon (\d+)")))
    return headrooms


def _numbers(path: Path, pattern: str) -> list[int]:
    return [int(number) for number in re.findall(f"^{pattern}", _text(path), re.M)]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
