"""Computes a job's blocks on this machine's devices."""

import itertools
import queue
import threading
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from jaxdyn.engine.job import Job
from jaxdyn.engine.passes import Arrays, BlockResult
from jaxdyn.engine.threads import core_count, working_on
from jaxdyn.grid import Block

Results = Generator[tuple[Block, BlockResult], None, None]


class Workers(Protocol):
    #: The platform and the kind of the devices that compute the blocks.
    platform: str
    device_kind: str
    #: Where this process computes what is not tied to a block.
    own_device: Any

    def compute(self, job: Job, due: Mapping[Block, Arrays], streams: bool) -> Results:
        """Each due block's result, as it ends. If the store `streams`, any process can reach it."""


class Threads:
    """A thread for each core of a CPU. A GPU gets two, so that one feeds it while the other writes."""

    def __init__(self, devices: Sequence[Any]) -> None:
        self._devices = devices
        self.own_device = devices[0]
        self.platform, self.device_kind = devices[0].platform, devices[0].device_kind

    def compute(self, job: Job, due: Mapping[Block, Arrays], streams: bool) -> Results:
        on_cpu = self.platform == "cpu"
        n_threads = min(len(due), max(core_count(), len(self._devices)) if on_cpu else 2 * len(self._devices))
        if n_threads < 2:
            yield from ((block, job(block, extra)) for block, extra in due.items())
            return
        idle_devices: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for device in itertools.islice(itertools.cycle(self._devices), n_threads):
            idle_devices.put(device)
        stop = threading.Event()

        def work(block: Block) -> BlockResult:
            device = idle_devices.get()
            try:
                with working_on(device, core_count() // n_threads if on_cpu else 1, stop):
                    return job(block, due[block])
            finally:
                idle_devices.put(device)

        pool = ThreadPoolExecutor(n_threads)
        try:
            yield from as_they_end(lambda block: pool.submit(work, block), due, lambda: 2 * n_threads)
        finally:
            # Waits for the blocks in hand: nothing may write once the run has let go of its store.
            stop.set()
            pool.shutdown(cancel_futures=True)


def as_they_end(
    submit: Callable[[Block], Future[BlockResult]], blocks: Iterable[Block], limit: Callable[[], int]
) -> Results:
    """Keep `limit()` blocks in hand, so that memory does not grow with the grid."""
    waiting = iter(blocks)
    running: dict[Future[BlockResult], Block] = {}
    ended: queue.SimpleQueue[Future[BlockResult]] = queue.SimpleQueue()
    try:
        while True:
            for block in itertools.islice(waiting, max(limit() - len(running), 0)):
                future = submit(block)
                running[future] = block
                future.add_done_callback(ended.put)
            if not running:
                return
            future = ended.get()
            yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
