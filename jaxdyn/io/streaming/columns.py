"""Zarr arrays with one chunk for each block, so that no two workers write the same file."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import xarray as xr
import zarr
from xarray.backends import BackendArray
from xarray.core import indexing
from zarr.codecs import BloscCodec

from jaxdyn.engine.store import Column, fill_slots
from jaxdyn.grid import Block
from jaxdyn.io.atomic import atomic_path
from jaxdyn.io.streaming.folder import Lease
from jaxdyn.schema import Variable

# Fast enough not to hold up the kernels, which Zstandard does on floats.
_COMPRESSOR = BloscCodec(cname="lz4", shuffle="shuffle")
_ENCODER = numcodecs.Blosc(cname="lz4", shuffle=numcodecs.Blosc.SHUFFLE)


class ZarrColumn(Column):
    def __init__(self, variable: Variable, path: Path, lease: Lease) -> None:
        self.variable, self.path, self._lease = variable, path, lease
        self._array = self._opened()

    @property
    def data(self) -> Any:
        return indexing.LazilyIndexedArray(_LazyArray(self._array))

    def read(self, block: Block) -> np.ndarray:
        return np.asarray(self._array[block.slices or ...])

    def write(self, block: Block, values: np.ndarray) -> None:
        """Encodes the chunks itself: through Zarr's event loop a small one costs nine times as much."""
        array, n_axes = self._array, len(block.shape)
        lengths = array.chunks[n_axes:]
        place = [start // length for start, length in zip(block.start, array.chunks, strict=False)]
        self._lease.require_held()
        # Slots that were added later lie in further chunks.
        for numbers in np.ndindex(array.cdata_shape[n_axes:]):
            slots: list[Any] = [
                slice(n * length, (n + 1) * length) for n, length in zip(numbers, lengths, strict=True)
            ]
            chunk = np.empty(array.chunks, array.dtype)
            fill_slots(chunk, values[(..., *slots)], self.variable.empty)
            with atomic_path(self.path.joinpath("c", *map(str, [*place, *numbers]))) as temporary:
                temporary.write_bytes(_ENCODER.encode(chunk))

    def resize(self, shape: tuple[int, ...]) -> None:
        # On a new handle, because other threads are writing through the present one.
        array = self._opened()
        array.resize(shape)
        self._array = array

    def __reduce__(self) -> tuple[Any, ...]:
        return ZarrColumn, (self.variable, self.path, self._lease)

    def _opened(self) -> Any:
        self._lease.require_held()
        return zarr.open_array(self.path, mode="r+", zarr_format=3)


class _LazyArray(BackendArray):
    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(self._array.oindex[key] if key else self._array[...])


def create_array(
    path: Path, sizes: Mapping[Any, int], chunks: tuple[int, ...], dtype: Any, attrs: Mapping[str, Any]
) -> Any:
    """An array that reads as NaN, 0 or no text until it is written. It replaces what is at `path`."""
    if path.exists():
        shutil.rmtree(path)
    kind = np.dtype(dtype).kind
    return zarr.create_array(
        path,
        shape=tuple(sizes.values()),
        chunks=tuple(max(size, 1) for size in chunks),
        dtype=str if kind in "OUT" else dtype,
        fill_value=np.nan if kind == "f" else None,
        compressors=_COMPRESSOR,
        dimension_names=list(sizes),
        attributes=plain_attributes(attrs),
        chunk_key_encoding={"name": "default", "separator": "/"},
        zarr_format=3,
    )


def write_whole(path: Path, variable: xr.Variable) -> None:
    """Store a coordinate or a table as one chunk."""
    array = create_array(path, variable.sizes, variable.shape, variable.dtype, variable.attrs)
    if variable.size:
        array[...] = variable.values


def plain_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {key: value.tolist() if hasattr(value, "tolist") else value for key, value in attrs.items()}
