"""Zarr arrays with one chunk for each block, so that no two workers write the same file."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from xarray.backends import BackendArray
from xarray.core import indexing
from zarr.codecs import BloscCodec

from jaxdyn.engine.store import Column, fill_slots
from jaxdyn.grid import Block
from jaxdyn.io.streaming.folder import Lease
from jaxdyn.schema import Variable

# Fast enough not to hold up the kernels, which Zstandard does on floats.
_COMPRESSOR = BloscCodec(cname="lz4", shuffle="shuffle")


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
        array = self._array
        shape = block.shape + array.shape[len(block.shape) :]
        if values.shape != shape:
            padded = np.empty(shape, array.dtype)
            fill_slots(padded, values, self.variable.empty)
            values = padded
        self._lease.require_held()
        array[block.slices or ...] = np.asarray(values, array.dtype, order="C")

    def resize(self, shape: tuple[int, ...]) -> None:
        # On a new handle, because other threads are writing through the present one.
        array = self._opened()
        array.resize(shape)
        self._array = array

    def move(self, path: Path) -> None:
        self.path = self.path.rename(path)
        self._array = self._opened()

    def __reduce__(self) -> tuple[Any, ...]:
        return ZarrColumn, (self.variable, self.path, self._lease)

    def _opened(self) -> Any:
        self._lease.require_held()
        # Looking for empty chunks costs more than writing them.
        return zarr.open_array(self.path, mode="r+", zarr_format=3).with_config({"write_empty_chunks": True})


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
        zarr_format=3,
    )


def write_whole(path: Path, variable: xr.Variable) -> None:
    """Store a coordinate or a table as one chunk."""
    array = create_array(path, variable.sizes, variable.shape, variable.dtype, variable.attrs)
    if variable.size:
        array[...] = variable.values


def plain_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {key: value.tolist() if hasattr(value, "tolist") else value for key, value in attrs.items()}
