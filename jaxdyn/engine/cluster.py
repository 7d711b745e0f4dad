"""Computes a job's blocks on a Dask cluster."""

import pickle
import sys
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from types import ModuleType
from typing import Any

from jaxdyn.engine.devices import local_devices
from jaxdyn.engine.job import Job
from jaxdyn.engine.passes import Arrays, BlockResult
from jaxdyn.engine.threads import working_on
from jaxdyn.engine.workers import Results, as_they_end
from jaxdyn.errors import InputError
from jaxdyn.grid import Block

try:
    import cloudpickle
    import distributed

    from jaxdyn.engine.local_cluster import local_cluster
except ImportError:
    raise InputError('A cluster needs Dask. Install it with: pip install "jaxdyn[cluster]"') from None

_BLOCKS_PER_THREAD = 3
_SECONDS_BETWEEN_COUNTS = 5
_SECONDS_TO_CONNECT = 15


class Cluster:
    """Workers write their own blocks to a store on disk, and send back those for one in memory."""

    def __init__(self, client: distributed.Client, platform: str | None, module: ModuleType | None) -> None:
        self._client, self._module = client, module
        self._threads, self._counted_at = 0, -float("inf")
        self.own_device = local_devices("cpu")[0]
        self.platform, self.device_kind = client.submit(_describe_device, platform, pure=False).result()

    def compute(self, job: Job, due: Mapping[Block, Arrays], streams: bool) -> Results:
        if not due:
            return
        sent, executor = self._send(job if streams else job.detached()), self._client.get_executor(pure=False)

        def submit(block: Block) -> Future[BlockResult]:
            inputs = due[block] if streams else job.read(block) | due[block]
            return executor.submit(_compute_block, sent, self.platform, block, inputs)

        with closing(as_they_end(submit, due, self._blocks_in_hand)) as results:
            for block, result in results:
                yield block, result
                if streams and result.cells:
                    # The block did not fit, so the slots have now grown, and the workers must know.
                    sent = self._send(job)

    def _send(self, job: Job) -> distributed.Future:
        """As a task of its own, a job is unpickled once a worker and survives the loss of any."""
        return self._client.submit(pickle.loads, _pickled(job, self._module), pure=False)

    def _blocks_in_hand(self) -> int:
        """Workers come and go, as a batch queue starts and ends them."""
        if time.monotonic() - self._counted_at > _SECONDS_BETWEEN_COUNTS:
            self._threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
        return _BLOCKS_PER_THREAD * max(self._threads, 1)


@contextmanager
def cluster_workers(
    client: Any, count: int | None, platform: str | None, module: ModuleType | None
) -> Iterator[Cluster]:
    """The workers of a client or an address, or `count` new ones. `module` defines the user's model."""
    with ExitStack() as stack:
        if count is not None:
            local_devices(platform)
            client = stack.enter_context(local_cluster(count))
        if isinstance(client, str | distributed.deploy.Cluster):
            client = stack.enter_context(_connected(client))
        if not isinstance(client, distributed.Client):
            raise InputError(f"client must be a Dask Client or a scheduler's address, not {client!r}.")
        if client.status != "running":
            raise InputError(f"The Dask client is {client.status}. Give one that is connected.")
        yield Cluster(client, platform, module)


def _connected(scheduler: Any) -> distributed.Client:
    try:
        return distributed.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Give its address as tcp://HOST:PORT."
        ) from None


def _pickled(job: Job, module: ModuleType | None) -> bytes:
    """Workers may be unable to import the user's own module, so its functions travel whole."""
    if (
        module is None
        or _is_installed(module)
        or module.__name__ in cloudpickle.list_registry_pickle_by_value()
    ):
        return cloudpickle.dumps(job)
    cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(job)
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _is_installed(module: ModuleType) -> bool:
    package = module.__name__.partition(".")[0]
    is_known = package == "jaxdyn" or package in sys.stdlib_module_names
    return is_known or "-packages" in (getattr(module, "__file__", None) or "")


def _worker_device(platform: str | None) -> Any:
    """Workers that see several devices take them in turn: a local cluster numbers its workers."""
    devices, name = local_devices(platform), distributed.get_worker().name
    return devices[name % len(devices) if isinstance(name, int) else 0]


def _describe_device(platform: str | None) -> tuple[str, str]:
    device = _worker_device(platform)
    return device.platform, device.device_kind


def _compute_block(job: Job, platform: str, block: Block, inputs: Arrays) -> BlockResult:
    with working_on(_worker_device(platform), cores=1):
        return job(block, inputs)
