"""What the engine asks of a place that keeps results."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxdyn.engine.passes import Arrays, Layout
from jaxdyn.grid import Block, Grid
from jaxdyn.schema import Variable


class Column(ABC):
    """One variable over the whole grid. Several threads may write different blocks at once."""

    variable: Variable

    @property
    @abstractmethod
    def data(self) -> Any:
        """An array for xarray, which may be lazy."""

    @abstractmethod
    def read(self, block: Block) -> np.ndarray: ...

    @abstractmethod
    def write(self, block: Block, values: np.ndarray) -> None:
        """Slots beyond those of `values` are emptied."""

    @abstractmethod
    def resize(self, shape: tuple[int, ...]) -> None:
        """Add empty slots."""

    def holds(self, shape: tuple[int, ...]) -> bool:
        """Whether a block's values of that shape fit."""
        return all(needed <= size for needed, size in zip(shape, self.data.shape, strict=True))


class Store(ABC):
    """The columns of finished passes, and `small`: the coordinates, tables and attributes."""

    #: Whether it is on disk, where other processes reach it and a later run can resume.
    streams = False
    #: Whether an earlier run has left nothing to do.
    is_complete = False

    def __init__(self, grid: Grid, header: xr.Dataset) -> None:
        self.grid = grid
        self.small = header
        self.columns: dict[str, Column] = {}

    @abstractmethod
    def expect(self, layout: Layout) -> None:
        """Prepare for these variables, before any work is done."""

    @abstractmethod
    def begin(
        self, name: str, layout: Layout, block_shape: tuple[int, ...], public: Collection[str]
    ) -> tuple[tuple[int, ...], dict[str, Column]]:
        """The block shape and the columns of a pass. Only those in `public` will be in the result."""

    @abstractmethod
    def finish(self) -> xr.Dataset:
        """The result, once the last pass has ended."""

    @abstractmethod
    def recall(self, *key: str) -> Arrays | None:
        """What an earlier run had `remember` keep."""

    @abstractmethod
    def remember(self, arrays: Arrays, *key: str) -> None:
        """The keys of a pass start with "passes" and its name."""

    @abstractmethod
    def forget(self, name: str) -> None:
        """Make the next `begin` of this pass start afresh."""

    def grow(self, columns: Iterable[Column], sizes: Mapping[str, int]) -> None:
        """Give the columns at least these `sizes`."""
        for column in columns:
            present = sizes_of([column])
            grown = tuple(max(present[dim], sizes.get(dim, 0)) for dim in column.variable.dims)
            if self.grid.shape + grown != column.data.shape:
                column.resize(self.grid.shape + grown)

    def end(self, columns: Mapping[str, Column]) -> None:
        """Keep the columns of a pass that has ended."""
        self.columns |= columns
        self.grow(self.columns.values(), sizes_of(self.columns.values()))

    def add(self, small: xr.Dataset) -> None:
        self.drop(map(str, small.variables))
        self.small = self.small.assign(small.data_vars).assign_coords(small.coords).assign_attrs(small.attrs)

    def drop(self, names: Iterable[str]) -> None:
        dropped = set(names)
        self.columns = {name: column for name, column in self.columns.items() if name not in dropped}
        self.small = self.small.drop_vars(dropped, errors="ignore")

    def dataset(self) -> xr.Dataset:
        cells = {
            name: xr.Variable(self.dims_of(column.variable), column.data, attributes_of(column.variable))
            for name, column in self.columns.items()
        }
        tables = {name: self.small.variables[name] for name in self.small.data_vars}
        return xr.Dataset({**cells, **tables}, self.small.coords, self.small.attrs)

    def dims_of(self, variable: Variable) -> tuple[str, ...]:
        return (*self.grid.axes, *variable.dims)


def attributes_of(variable: Variable) -> dict[str, Any]:
    return {"long_name": variable.long_name, **variable.attrs}


def largest_sizes(shapes: Iterable[tuple[Variable, tuple[int, ...]]]) -> dict[str, int]:
    """The largest length of each dimension that follows the grid's axes."""
    sizes: dict[str, int] = {}
    for variable, shape in shapes:
        for dim, size in zip(variable.dims, shape[len(shape) - len(variable.dims) :], strict=True):
            sizes[dim] = max(size, sizes.get(dim, 0))
    return sizes


def sizes_of(columns: Iterable[Column]) -> dict[str, int]:
    return largest_sizes((column.variable, column.data.shape) for column in columns)


def fill_slots(target: np.ndarray, values: np.ndarray, empty: float) -> None:
    """Copy `values` to the first slots of `target` and empty the others, writing each element once."""
    used = tuple(slice(size) for size in values.shape)
    target[used] = values
    for axis, size in enumerate(values.shape):
        target[(*used[:axis], slice(size, None))] = empty
