"""Starts a Dask cluster on this machine, and leaves this process as it was."""

import logging
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec

import dask
import distributed
import jax

from jaxdyn.engine.threads import core_count

_SPAWN_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"
# A terminal interrupts the workers too, and each would print a traceback. The client ends them.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
_OTHER_VARIABLES = {"PYTHONHASHSEED", "__DASK_PARENT_PID"}


@contextmanager
def local_cluster(count: int) -> Iterator[distributed.LocalCluster]:
    """On loopback only, since whoever reaches a scheduler can run code on its workers."""
    # Workers inherit no JAX configuration, and each would reserve most of every GPU.
    environment = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    for name in ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"):
        if (value := getattr(jax.config, name)) is not None:
            environment[name.upper()] = str(value)
    # Dask's trimming of the heap would make every block fault its pages in again.
    settings = {f"{_SPAWN_ENVIRONMENT}.MALLOC_TRIM_THRESHOLD_": None}
    with (
        _environment_restored(dask.config.get(_SPAWN_ENVIRONMENT).keys() | _OTHER_VARIABLES),
        _main_script_hidden(),
        dask.config.set(settings),
        distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=max(core_count() // count, 1),
            processes=True,
            host="127.0.0.1",
            scheduler_port=0,
            # Dask always serves its health check; given no address, it would pick one itself.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            env=environment,
            preload=[_IGNORE_CTRL_C],
        ) as cluster,
    ):
        yield cluster


@contextmanager
def _environment_restored(names: Iterable[str]) -> Iterator[None]:
    """Dask passes variables to its workers by setting them in this process."""
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """A new process would run the user's script again, unless that looks like a package's ``__main__``."""
    script = sys.modules["__main__"]
    spec, script.__spec__ = getattr(script, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        script.__spec__ = spec
