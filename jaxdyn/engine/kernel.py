"""Compiled float64 functions that take and return NumPy arrays."""

import functools
import re
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxdyn.engine.devices import current_device
from jaxdyn.engine.traces import retraced

# The engine gives each core a block of its own, so splitting a loop or a reduction only adds waiting.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter"
}
_WIDE_VECTORS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}


# Each program maps about a hundred regions of memory, and Linux ends a process at 65,530.
@functools.lru_cache(maxsize=256)
def _slot(*key: Any) -> list[Any]:
    """Holds the compiled program of that key, once there is one."""
    return []


class Kernel:
    """Wraps a JAX function. Arguments given by keyword are static, and so is a `System`.

    A call runs in float64 on the calling thread's default device, and leaves JAX's configuration
    as it was. All work on a device goes through kernels: an eager operation compiles too.
    """

    def __init__(self, function: Callable[..., Any], consumes: int | None = None) -> None:
        """`consumes` is the position of an argument whose memory the result may take over."""
        self.function, self._consumes = function, consumes
        self._compiling = threading.Lock()

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        return jax.tree.map(np.asarray, self.on_device(*arguments, **static))

    def on_device(self, *arguments: Any, **static: Any) -> Any:
        """Leave the results on the device. Only pass them to kernels: outside one they are float32."""
        leaves, structure = jax.tree.flatten(arguments)
        types = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        device = current_device()
        signature: Any = structure, types, tuple(sorted(static.items())), device.platform
        with jax.enable_x64(True):
            slot = _slot(self, signature, device)
            if not slot:
                # Threads that need the same code wait for one compilation.
                with self._compiling:
                    slot = _slot(self, signature, device)
                    if not slot:
                        slot.append(self._compiled(arguments, static, signature))
            return jax.block_until_ready(slot[0](*arguments))

    def _compiled(self, arguments: tuple[Any, ...], static: dict[str, Any], signature: Any) -> Any:
        function = retraced(functools.partial(self.function, **static), arguments, signature)
        jitted = jax.jit(function, donate_argnums=self._consumes, keep_unused=self._consumes is not None)
        lowered = jitted.lower(*arguments)
        if current_device().platform != "cpu":
            return lowered.compile()
        # With 512-bit vectors, XLA of jax 0.10 gets the arctangent wrong in half of the lanes.
        has_arctangent = re.search(r"hlo\.(atan|asin|acos)", lowered.as_text())
        return lowered.compile(_CPU_OPTIONS if has_arctangent else _CPU_OPTIONS | _WIDE_VECTORS)
