"""The bounds of the states in many cells."""

import jax
import numpy as np

from jaxdyn.engine.devices import lanes_per_batch
from jaxdyn.engine.kernel import Kernel
from jaxdyn.engine.threads import in_batches
from jaxdyn.numerics.system import System


@Kernel
def _bounds(system: System, parameters: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(system.bounds, -1, -1)(parameters)


def bounds_at(system: System, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper bounds ``(state, cell)`` for `parameters` ``(parameter, cell)``."""
    if not parameters.shape[1]:
        return np.empty((system.n_states, 0)), np.empty((system.n_states, 0))
    return in_batches(lambda batch: _bounds(system, batch), parameters, lanes_per_batch(1024))
