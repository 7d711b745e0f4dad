"""Quasi-random points, for starts and samples."""

import numpy as np

from jaxdyn.errors import require_count


def scattered(count: int, n_dimensions: int, seed: int) -> np.ndarray:
    """Points ``(count, n_dimensions)`` in the unit cube."""
    from scipy.stats import qmc

    require_count("seed", seed, 0)
    return qmc.Sobol(n_dimensions, rng=seed).random_base2(int(count - 1).bit_length())[:count]
