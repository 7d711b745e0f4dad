"""Large device arrays that a thread keeps for its next block.

Fresh memory costs a page fault for every page, which is as much as computing what goes in it. A
kernel that consumes a spare writes over it, unless a NumPy view of it is still alive.
"""

import threading
from typing import Any

import jax
import numpy as np

from jaxdyn.engine.devices import current_device

_thread = threading.local()


def take_spare(shapes: Any) -> Any:
    """Arrays of these shapes and types, with anything in them."""
    key, spare = vars(_thread).pop(type(shapes).__name__, (None, None))
    return (
        spare if key == _key(shapes) else jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes)
    )


def keep_spare(arrays: Any) -> None:
    """A thread keeps one of each type of container."""
    vars(_thread)[type(arrays).__name__] = _key(arrays), arrays


def _key(arrays: Any) -> tuple[Any, ...]:
    return current_device(), *((leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(arrays))
