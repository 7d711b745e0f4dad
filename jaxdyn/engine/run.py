"""One sweep in progress: what an analysis uses to compute and to keep its results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from jaxdyn.engine.threads import in_parallel
from jaxdyn.grid import Block, Grid
from jaxdyn.schema import Variable

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class BlockResult:
    """`cells` holds each variable as ``(*block.shape, *dims)``; `notes` are small arrays for the analysis."""

    cells: Arrays
    notes: Arrays = field(default_factory=dict)


#: ``task(block, inputs)``. It may run in another process, so it must pickle and hold no JAX array.
Task = Callable[[Block, Arrays], BlockResult]


@dataclass(frozen=True)
class Pass:
    """A task to run on every block of the grid.

    Attributes:
        name: Unique in the sweep; it labels the progress bar and the stored progress.
        variables: What the task returns for each cell.
        sizes: The length of each of the variables' dimensions. For slots it is a first guess: a
            block may return fewer or more, and the dataset gets the most that any has.
        reads: Variables of earlier passes, which the task finds among its inputs.
        overlap: Read them over ``block.overlapped(grid.shape)``.
        chunk_size: Cells in a block on a CPU, unless the user chose.
        revise: Given every block's notes, returns further inputs for the blocks that must be
            computed again. It is called until it returns none, and must depend on the notes alone.
    """

    name: str
    task: Task
    variables: Mapping[str, Variable] = field(default_factory=dict)
    sizes: Mapping[str, int] = field(default_factory=dict)
    reads: Sequence[str] = ()
    overlap: bool = False
    chunk_size: int = 2**16
    revise: Callable[[dict[Block, Arrays]], dict[Block, Arrays]] | None = None


class Run:
    """Computes passes over `grid` and gathers them in a dataset."""

    def __init__(self, grid: Grid, header: xr.Dataset, chunk_size: int | None = None) -> None:
        self.grid = grid
        self._dataset = header
        self._chunk_size = chunk_size

    def block_shape(self, chunk_size: int) -> tuple[int, ...]:
        """The shape of the blocks of a pass that asks for `chunk_size`."""
        return self.grid.block_shape(self._chunk_size or chunk_size)

    def once(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        """Compute something small that is not tied to a block. A resumed run reads it back."""
        return compute()

    def map_blocks(self, work: Pass) -> dict[Block, Arrays]:
        """Run a pass, keep its variables, and return each block's notes."""
        results: dict[Block, BlockResult] = {}

        def compute(item: tuple[Block, Arrays]) -> None:
            block, extra = item
            source = block.overlapped(self.grid.shape) if work.overlap else block
            inputs = {name: self._dataset[name].values[source.slices] for name in work.reads}
            results[block] = work.task(block, inputs | extra)

        due: dict[Block, Arrays] = {b: {} for b in self.grid.blocks(self.block_shape(work.chunk_size))}
        while due:
            in_parallel(compute, due.items())
            notes = {block: results[block].notes for block in sorted(results)}
            due = work.revise(notes) if work.revise else {}
        for name, variable in work.variables.items():
            shapes = [result.cells[name].shape[len(self.grid.shape) :] for result in results.values()]
            trailing = np.max([*shapes, [work.sizes[dim] for dim in variable.dims]], axis=0).astype(int)
            values = np.full((*self.grid.shape, *trailing), variable.empty, variable.dtype)
            for block, result in results.items():
                part = result.cells[name]
                values[(*block.slices, *map(slice, part.shape[len(block.shape) :]))] = part
            attrs: dict[str, Any] = {"long_name": variable.long_name, **variable.attrs}
            self._dataset[name] = ((*self.grid.axes, *variable.dims), values, attrs)
        return notes

    def add(self, small: xr.Dataset) -> None:
        """Keep tables, coordinates and attributes. They replace any of the same names."""
        replaced = [name for name in small.variables if name in self._dataset.variables]
        self._dataset = self._dataset.drop_vars(replaced).assign(small.data_vars).assign_coords(small.coords)
        self._dataset.attrs.update(small.attrs)

    def dataset(self) -> xr.Dataset:
        """All that is kept so far. It may be lazy and larger than memory: index it before reading."""
        return self._dataset
