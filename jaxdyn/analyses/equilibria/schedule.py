"""Which cells of a box are visited from which, as batches of row numbers."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxdyn.numerics.roots.visits import Visits


def lattice_of(rows: np.ndarray, strides: Sequence[int]) -> np.ndarray:
    return np.asarray(rows[tuple(slice(None, None, stride) for stride in strides)])


def neighbours(n_axes: int) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    """For each direction, the cells that have a neighbour that way, and those neighbours."""
    for axis in range(n_axes):
        ends = [(*[slice(None)] * axis, part) for part in (slice(1, None), slice(None, -1))]
        yield from itertools.permutations(ends)  # type: ignore[misc]


def batched(
    lanes: int,
    rows: np.ndarray,
    *,
    source: np.ndarray | int = -1,
    other_source: np.ndarray | int = -1,
    effort: int = 0,
    first_start: np.ndarray | int = 0,
) -> np.ndarray:
    """The fields of `Visits` as one array ``(field, batch, lane)``."""
    visits = np.full((len(Visits._fields), -(-rows.size // lanes) * lanes), -1, "int32")
    for field, values in zip(visits, (rows, source, other_source, effort, first_start), strict=True):
        field[: rows.size] = np.reshape(values, -1)
    return visits.reshape(len(visits), -1, lanes)


def lattice_stride(shape: tuple[int, ...], lanes: int) -> int:
    """The least power of two whose lattice fits in a batch."""
    stride = 1
    while math.prod(-(-length // stride) for length in shape) > lanes:
        stride *= 2
    return stride


@functools.lru_cache(maxsize=16)
def descent(shape: tuple[int, ...], lanes: int, effort: int) -> np.ndarray:
    """Visit each cell from the two around it on a lattice that is halved, an axis at a time."""
    rows = np.arange(math.prod(shape)).reshape(shape)
    step = lattice_stride(shape, lanes)
    strides = [step] * len(shape)
    lattice = lattice_of(rows, strides)
    visits = [batched(lanes, lattice, effort=effort)]
    while step := step // 2:
        for axis in range(len(shape)):
            strides[axis] = step
            lines = np.moveaxis(lattice_of(rows, strides), axis, -1)
            new = lines[..., 1::2]
            before = lines[..., ::2][..., : new.shape[-1]]
            after = np.concatenate([lines[..., 2::2], before[..., -1:]], axis=-1)[..., : new.shape[-1]]
            new, before, after = (np.moveaxis(part, -1, axis) for part in (new, before, after))
            visits.append(batched(lanes, new, source=before, other_source=after, effort=effort))
    return np.concatenate(visits, axis=1)
