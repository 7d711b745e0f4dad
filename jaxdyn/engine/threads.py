"""Spreads independent calls over this machine's cores."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import numpy as np

from jaxdyn.engine.devices import current_device

Item = TypeVar("Item")
Result = TypeVar("Result")

_cores: ContextVar[int | None] = ContextVar("cores", default=None)
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def working_on(device: Any, cores: int, stop: threading.Event | None = None) -> Iterator[None]:
    """Give this thread a device and a share of the cores. Once `stop` is set, its batches are cancelled."""
    outer_cores, outer_stop = _cores.set(max(cores, 1)), _stop.set(stop)
    try:
        with jax.default_device(device):
            yield
    finally:
        _cores.reset(outer_cores)
        _stop.reset(outer_stop)


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``list(map(function, items))`` on this thread's cores. Kernels release the interpreter's lock."""
    items = list(items)
    cores, stop, device = _cores.get() or core_count(), _stop.get(), current_device()
    n_threads = min(cores, len(items))

    def call(item: Item) -> Result:
        if stop is not None and stop.is_set():
            raise CancelledError
        return function(item)

    def call_in_thread(item: Item) -> Result:
        with working_on(device, cores // n_threads, stop):
            return call(item)

    if n_threads < 2:
        return [call(item) for item in items]
    pool = ThreadPoolExecutor(n_threads)
    try:
        return list(pool.map(call_in_thread, items))
    finally:
        pool.shutdown(cancel_futures=True)


def in_batches(function: Callable[[Any], Any], lanes: Any, size: int) -> Any:
    """Apply `function` to any number of lanes above 0, always `size` at a time, so it compiles once.

    `lanes` and the result are pytrees of NumPy arrays whose last axis runs over the lanes.
    """
    n_lanes = jax.tree.leaves(lanes)[0].shape[-1]

    def one_batch(start: int) -> Any:
        # The last batch is filled up with copies of the last lane.
        is_full = start + size <= n_lanes
        index = slice(start, start + size) if is_full else np.arange(start, start + size).clip(0, n_lanes - 1)
        return function(jax.tree.map(lambda leaf: leaf[..., index].copy(), lanes))

    batches = in_parallel(one_batch, range(0, n_lanes, size))
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1)[..., :n_lanes], *batches)
