"""One sweep in progress: what an analysis uses to compute and to keep its results."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial

import jax
import numpy as np
import xarray as xr

from jaxdyn.engine.devices import GPU_BLOCK_FACTOR, halving_batches, is_out_of_memory
from jaxdyn.engine.job import Job
from jaxdyn.engine.passes import Arrays, BlockResult, Layout, Pass, is_status
from jaxdyn.engine.progress import progress_bar
from jaxdyn.engine.store import Column, Store, largest_sizes, sizes_of
from jaxdyn.engine.workers import Workers
from jaxdyn.errors import InputError, JaxdynWarning
from jaxdyn.grid import Block, Grid

__all__ = ["Arrays", "BlockResult", "Layout", "Pass", "Run", "is_selected", "require_free_names"]


class Run:
    """Computes passes over a grid and gathers them in a store.

    A resumed sweep runs its analyses again from the top. `once` and `map_blocks` then read back
    what is stored, and compute only the rest.
    """

    def __init__(
        self,
        store: Store,
        workers: Workers,
        *,
        variables: Collection[str] | None = None,
        chunk_size: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.grid = store.grid
        #: Whether results go to disk block by block.
        self.streams = store.streams
        self._store, self._workers = store, workers
        self._variables, self._progress = variables, progress
        self._needed: Collection[str] = ()
        factor = 1 if workers.platform == "cpu" else GPU_BLOCK_FACTOR
        # Stored, so that a run resumed with other settings cuts the grid as before.
        stored = self.once("block sizes", lambda: {"sizes": np.array([chunk_size or 0, factor])})
        self._chunk_size, self._block_factor = stored["sizes"].tolist()

    def wants(self, name: str) -> bool:
        """Whether the user or a later step has a use for a per-cell variable."""
        return name in self._needed or is_selected(name, self._variables)

    def block_shape(self, chunk_size: int) -> tuple[int, ...]:
        """The shape of the blocks with which a pass that asks for `chunk_size` starts."""
        return self.grid.block_shape(self._chunk_size or chunk_size * self._block_factor)

    def once(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        """Compute something small that is not tied to a block. A resumed run reads it back."""
        arrays = self._store.recall("once", name)
        if arrays is None:
            arrays = halving_batches(compute)
            self._store.remember(arrays, "once", name)
        return arrays

    def map_blocks(self, work: Pass) -> dict[Block, Arrays]:
        """Run a pass, keep its variables, and return each block's notes."""
        if taken := self._store.columns.keys() & work.variables.keys():
            raise ValueError(f"The pass {work.name!r} returns {taken}, as an earlier one did.")
        # A dimension that other variables share starts at their length, which saves growing to it.
        shared = sizes_of(self._store.columns.values())
        sizes = {dim: max(size, shared.get(dim, 0)) for dim, size in work.sizes.items()}
        layout = Layout(work.variables, sizes).only(self.wants)
        require_free_names(self.grid, [*layout.variables, *layout.sizes])
        public = [name for name in layout.variables if is_selected(name, self._variables)]
        shape = self.block_shape(work.chunk_size)
        while True:
            shape, targets = self._store.begin(work.name, layout, shape, public)
            try:
                notes = self._rounds(work, shape, targets)
            except Exception as error:
                if math.prod(shape) == 1 or not is_out_of_memory(error):
                    raise
            else:
                self._store.end(targets)
                return notes
            # Notes and revisions belong to their blocks, so other blocks mean a new start.
            del targets
            self._store.forget(work.name)
            shape = self.grid.block_shape(math.prod(shape) // 2)
            message = f"Out of memory: {work.name} starts again with chunk_size={math.prod(shape)}."
            warnings.warn(message, JaxdynWarning, stacklevel=2)

    def add(self, small: xr.Dataset) -> None:
        """Keep tables, coordinates and attributes. They replace any of the same names."""
        require_free_names(self.grid, small.data_vars)
        self._store.add(small)

    def dataset(self) -> xr.Dataset:
        """All that is kept so far. It may be lazy and larger than memory: index it before reading."""
        return self._store.dataset()

    @contextmanager
    def stage(self, needed: Iterable[str], needed_later: Collection[str]) -> Iterator[None]:
        """Surrounds one analysis. Variables that the user left out are kept while they are `needed`."""
        self._needed = {*needed, *needed_later}
        with jax.default_device(self._workers.own_device):
            yield
        unselected = [name for name in self._store.columns if not is_selected(name, self._variables)]
        self._store.drop(name for name in unselected if name not in needed_later)

    def _rounds(self, work: Pass, shape: tuple[int, ...], targets: dict[str, Column]) -> dict[Block, Arrays]:
        sources = {name: self._store.columns[name] for name in work.reads}
        job = Job(work.task, self.grid.shape, work.overlap, tuple(targets), sources, targets)
        due: dict[Block, Arrays] = {block: {} for block in self.grid.blocks(shape)}
        notes = due.copy()
        number = 0
        while due:
            notes |= self._round(work.name, number, dataclasses.replace(job, rewrites=number > 0), due)
            due = halving_batches(partial(work.revise, notes)) if work.revise else {}
            number += 1
        return notes

    def _round(self, name: str, number: int, job: Job, due: Mapping[Block, Arrays]) -> dict[Block, Arrays]:
        def key(block: Block) -> tuple[str, ...]:
            return "passes", name, f"round {number} at {block.start}"

        notes = {block: stored for block in due if (stored := self._store.recall(*key(block))) is not None}
        missing = {block: extra for block, extra in due.items() if block not in notes}
        label = f"{name}, revision {number}" if number else name
        total, done = (sum(block.size for block in blocks) for blocks in (due, notes))
        with (
            progress_bar(label, total, done, self._progress) as advance,
            closing(self._workers.compute(job, missing, self.streams)) as results,
        ):
            for block, result in results:
                if result.cells:
                    self._write(job, block, result.cells)
                # Only this marks a block as done.
                self._store.remember(result.notes, *key(block))
                notes[block] = result.notes
                advance(block.size)
        return notes

    def _write(self, job: Job, block: Block, cells: Arrays) -> None:
        """Write for a worker that could not. Only this thread adds slots."""
        assert job.targets is not None
        sizes = largest_sizes((job.targets[name].variable, values.shape) for name, values in cells.items())
        self._store.grow(job.targets.values(), sizes)
        job.write(block, cells)


def is_selected(name: str, variables: Collection[str] | None) -> bool:
    """Whether a per-cell variable belongs in the result, given the user's choice of `variables`."""
    return variables is None or name in variables or is_status(name)


def require_free_names(grid: Grid, names: Iterable[Hashable]) -> None:
    for name in grid.axes.keys() & names:
        raise InputError(f"{name!r} cannot be swept: the dataset has a variable of that name. Rename it.")
