"""Settings for a process that is the command line's own. The library never makes them."""

import atexit
import gc
import os

import platformdirs

_CACHE_BYTES = 2**30


def prepare_process() -> None:
    """Call it before JAX and matplotlib are imported: they, and local workers, read the environment."""
    # Imports and tracing make many lasting objects. Searching them for cycles, as they grow and again
    # at exit, takes a quarter of the start-up.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    os.environ["MPLBACKEND"] = "agg"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        _use_own_cache()
    # Many quick compilations add up, so keep them all.
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _use_own_cache() -> None:
    folder = platformdirs.user_cache_path("jaxdyn", appauthor=False) / "compiled"
    try:
        # The cache holds code that will be run, so it is the user's alone.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_CACHE_BYTES))
