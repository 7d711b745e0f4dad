"""Writes results as NetCDF, and opens them from NetCDF or Zarr."""

import io
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxdyn.errors import InputError
from jaxdyn.io.atomic import atomic_path
from jaxdyn.schema import FORMAT_VERSION

# For each older format, the function that turns its datasets into the next format's.
_MIGRATIONS: dict[int, Callable[[xr.Dataset], xr.Dataset]] = {}


def open_dataset(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a result that this or an earlier release of jaxdyn wrote.

    A NetCDF file is read whole. A Zarr store opens lazily, so index it before reading; if its sweep
    has not finished, ``attrs["complete"]`` is 0 and the missing cells' status is ``not_computed``.
    """
    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"There is no result at {path}. Give a .nc file or a .zarr store from a sweep.")
    try:
        dataset = _opened(path)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a NetCDF file or Zarr store. Give the result of a sweep."
        ) from error
    for version in range(format_version(dataset.attrs, path), FORMAT_VERSION):
        dataset = _MIGRATIONS[version](dataset).assign_attrs(format_version=version + 1)
    return _as_in_memory(dataset)


def format_version(attrs: Mapping[Any, Any], path: Path) -> int:
    """The format of a stored dataset, if this release can read it."""
    version = attrs.get("format_version")
    if not isinstance(version, int | np.integer) or version < 1:
        raise InputError(f"{path} is not a jaxdyn result: it has no format version. Give a sweep's output.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, from a newer jaxdyn ({attrs.get('jaxdyn_version', 'unknown')}). "
            f"This release reads formats up to {FORMAT_VERSION}. Upgrade jaxdyn."
        )
    return int(version)


def write_netcdf(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write uncompressed, which is many times faster, and replace `path` only when done."""
    # An empty array of objects would be stored as numbers.
    text = {name: variable.astype(str) for name, variable in dataset.variables.items() if _is_text(variable)}
    try:
        # In a thread of its own, Ctrl-C cannot strike inside HDF5.
        with atomic_path(path) as temporary, _QuietFile(temporary) as file, ThreadPoolExecutor(1) as thread:
            thread.submit(_dump, dataset.assign(text), file).result()
    except OSError as error:
        raise OSError(error.errno, f"Could not write {path}: {error.strerror or error}.") from error


def _dump(dataset: xr.Dataset, file: io.FileIO) -> None:
    """As ``to_netcdf``, which would first import Dask's scheduler if it is installed."""
    with closing(xr.backends.H5NetCDFStore.open(file, mode="w", lock=False)) as store:
        dataset.dump_to_store(store)


class _QuietFile(io.FileIO):
    """Holds back a failed write until it is closed: HDF5 crashes the process if it meets a full disk."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None

    def write(self, data: Any) -> int:
        remaining = memoryview(data).cast("B")
        try:
            while remaining and not self._failure:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self._failure = error
        return memoryview(data).nbytes

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = error
            return self.tell()

    def __exit__(self, *raised: Any) -> None:
        super().__exit__(*raised)
        if self._failure:
            raise self._failure


def _opened(path: Path) -> xr.Dataset:
    if path.is_dir():
        return xr.open_dataset(path.resolve(), engine="zarr")
    # Not lazily: a later sweep may replace the file.
    return xr.load_dataset(path, engine="h5netcdf")


def _is_text(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "OUT"


def _as_in_memory(dataset: xr.Dataset) -> xr.Dataset:
    """Undo what the two file formats do to text and to attributes."""
    text = {name: array.astype(object) for name, array in dataset.variables.items() if _is_text(array)}
    dataset = dataset.assign(text)
    for variable in dataset.variables.values():
        if "flag_values" in variable.attrs:
            variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.dtype, ndmin=1)
    dataset.attrs = {
        key: value.item() if isinstance(value, np.generic) else value for key, value in dataset.attrs.items()
    }
    return dataset
