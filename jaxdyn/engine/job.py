"""What a worker does with one block: read, compute, write."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from jaxdyn.engine.devices import halving_batches
from jaxdyn.engine.passes import Arrays, BlockResult, Task, is_status
from jaxdyn.engine.store import Column
from jaxdyn.grid import Block


@dataclass(frozen=True)
class Job:
    """One round of a pass.

    Attributes:
        kept: The variables that are taken from the task's result.
        sources: The columns to read.
        targets: The columns to write, unless the worker cannot reach them.
        rewrites: Whether the blocks hold the results of an earlier round.
    """

    task: Task
    grid_shape: tuple[int, ...]
    overlap: bool
    kept: tuple[str, ...]
    sources: Mapping[str, Column]
    targets: Mapping[str, Column] | None
    rewrites: bool = False

    def __call__(self, block: Block, extra: Arrays) -> BlockResult:
        """Returns the notes, and with them the cells if they could not be written from here."""
        inputs = self.read(block) | extra
        result = halving_batches(lambda: self.task(block, inputs))
        cells = {name: np.asarray(result.cells[name]) for name in self.kept}
        for name, values in cells.items():
            # A short block would otherwise pass for one with empty slots.
            if values.shape[: len(block.shape)] != block.shape:
                raise ValueError(f"{name} has shape {values.shape} in a block of shape {block.shape}.")
        if self.targets is None or not all(self.targets[name].holds(cells[name].shape) for name in cells):
            return BlockResult(cells, result.notes)
        self.write(block, cells)
        return BlockResult({}, result.notes)

    def read(self, block: Block) -> Arrays:
        source = block.overlapped(self.grid_shape) if self.overlap else block
        return {name: column.read(source) for name, column in self.sources.items()}

    def write(self, block: Block, cells: Arrays) -> None:
        """Statuses go last, so that a half-written block reads as not computed."""
        assert self.targets is not None
        if self.rewrites:
            for name in filter(is_status, cells):
                self.targets[name].write(block, np.zeros_like(cells[name]))
        for name in sorted(cells, key=is_status):
            self.targets[name].write(block, cells[name])

    def detached(self) -> "Job":
        """For a worker that is sent its inputs and returns its cells."""
        return replace(self, sources={}, targets=None)
