"""Which devices compute, and how much each is given at a time."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxdyn.errors import InputError, unknown_name

Result = TypeVar("Result")

PLATFORMS = ("cpu", "gpu")
GPU_ADVICE = (
    'For an NVIDIA GPU, install a GPU build of JAX: pip install "jaxdyn[cuda13]", '
    'or "jaxdyn[cuda12]" for an older driver or card.'
)

# A CPU wants batches that fit in its cache; a GPU wants enough lanes to occupy all of its cores.
GPU_BLOCK_FACTOR = 16
_GPU_BATCH_FACTOR = 128
_batch_factors: dict[Any, int] = {}


def local_devices(platform: str | None = None) -> list[Any]:
    """This machine's devices of a platform: by default the one that JAX would use."""
    if platform is None:
        return jax.local_devices(backend=current_device().platform)
    if platform not in PLATFORMS:
        raise unknown_name("device", platform, PLATFORMS)
    try:
        return jax.local_devices(backend=platform)
    except RuntimeError:
        mend = GPU_ADVICE if platform == "gpu" else "Add cpu to JAX_PLATFORMS."
        raise InputError(
            f"The device {platform!r} was asked for, but JAX sees no {platform.upper()}. {mend} "
            "`jaxdyn info` lists the devices."
        ) from None


def current_device() -> Any:
    """Where this thread's kernels run."""
    device = jax.default_device.value
    return jax.local_devices(backend=device)[0] if isinstance(device, str | None) else device


def lanes_per_batch(on_cpu: int) -> int:
    """The batch size for this thread's device, given the best one for a CPU."""
    return on_cpu * _batch_factor(current_device())


def halving_batches(compute: Callable[[], Result]) -> Result:
    """Call `compute`, and again with batches of half the size whenever a GPU runs out of memory."""
    device = current_device()
    while True:
        factor = _batch_factor(device)
        try:
            return compute()
        except Exception as error:
            if factor == 1 or not is_out_of_memory(error):
                raise
        _batch_factors[device] = min(factor // 2, _batch_factor(device))


def is_out_of_memory(error: BaseException) -> bool:
    # JAX raises a device's errors under several types, but always with XLA's status in the text.
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)


def _batch_factor(device: Any) -> int:
    return _batch_factors.get(device, 1 if device.platform == "cpu" else _GPU_BATCH_FACTOR)
