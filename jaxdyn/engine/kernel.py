"""Compiled float64 functions that take and return NumPy arrays."""

import inspect
import re
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

# The engine gives each core a block of its own, so splitting a loop or a reduction only adds waiting.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter"
}


class Kernel:
    """Decorates a JAX function. Its keyword-only arguments are static, and so is a `System`.

    A call runs in float64 on the calling thread's default device, and leaves JAX's configuration
    as it was. All work on a device goes through kernels: an eager operation compiles too.
    """

    def __init__(self, function: Callable[..., Any], consumes: int | None = None) -> None:
        """`consumes` is the position of an argument whose memory the result may take over."""
        arguments = inspect.signature(function).parameters.values()
        static = [argument.name for argument in arguments if argument.kind is argument.KEYWORD_ONLY]
        self.function = function
        self.jitted = jax.jit(
            function, static_argnames=static, donate_argnums=consumes, keep_unused=consumes is not None
        )
        self._executables: dict[Any, Any] = {}
        self._compiling = threading.Lock()

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        return jax.tree.map(np.asarray, self.on_device(*arguments, **static))

    def on_device(self, *arguments: Any, **static: Any) -> Any:
        """Leave the results on the device. Only pass them to kernels: outside one they are float32."""
        with jax.enable_x64(True):
            return jax.block_until_ready(self._executable(arguments, static)(*arguments))

    def _executable(self, arguments: tuple[Any, ...], static: dict[str, Any]) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        types = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        device = jax.config.jax_default_device or jax.devices()[0]
        key = (structure, types, tuple(sorted(static.items())), device)
        if key not in self._executables:
            # Threads that need the same code wait for one compilation.
            with self._compiling:
                if key not in self._executables:
                    lowered = self.jitted.lower(*arguments, **static)
                    on_cpu = getattr(device, "platform", device) == "cpu"
                    self._executables[key] = lowered.compile(_cpu_options(lowered) if on_cpu else None)
        return self._executables[key]


def _cpu_options(lowered: jax.stages.Lowered) -> dict[str, Any]:
    # With 512-bit vectors, XLA of jax 0.10 gets the arctangent wrong in half of the lanes.
    is_safe = not re.search(r"hlo\.(atan|asin|acos)", lowered.as_text())
    return _CPU_OPTIONS | ({"xla_cpu_prefer_vector_width": 512} if is_safe else {})
