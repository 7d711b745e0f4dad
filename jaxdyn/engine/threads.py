"""Spreads independent calls over this machine's cores."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread = threading.local()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``list(map(function, items))`` with a thread a core. Kernels release the interpreter's lock."""
    items = list(items)
    if len(items) < 2 or getattr(_thread, "is_worker", False):
        return [function(item) for item in items]
    device = jax.config.jax_default_device

    def work(item: Item) -> Result:
        _thread.is_worker = True
        with jax.default_device(device):
            return function(item)

    pool = ThreadPoolExecutor(core_count())
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


def in_batches(function: Callable[[Any], Any], lanes: Any, size: int) -> Any:
    """Apply `function` to any number of lanes above 0, always `size` at a time, so it compiles once.

    `lanes` and the result are pytrees of NumPy arrays whose last axis runs over the lanes.
    """
    n_lanes = jax.tree.leaves(lanes)[0].shape[-1]

    def one_batch(start: int) -> Any:
        index = np.arange(start, start + size)
        return function(jax.tree.map(lambda leaf: leaf.take(index, axis=-1, mode="clip"), lanes))

    batches = in_parallel(one_batch, range(0, n_lanes, size))
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1)[..., :n_lanes], *batches)
