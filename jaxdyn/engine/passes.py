"""The work that an analysis hands to the engine."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxdyn.grid import Block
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
class Layout:
    """Variables with a value in every cell, and the lengths of the dimensions that follow the axes."""

    variables: Mapping[str, Variable] = field(default_factory=dict)
    sizes: Mapping[str, int] = field(default_factory=dict)

    def only(self, is_kept: Callable[[str], bool]) -> "Layout":
        variables = {name: variable for name, variable in self.variables.items() if is_kept(name)}
        dims = [dim for variable in variables.values() for dim in variable.dims]
        return Layout(variables, {dim: self.sizes[dim] for dim in dims})

    def shape_of(self, name: str) -> tuple[int, ...]:
        """The variable's shape in one cell."""
        return tuple(self.sizes[dim] for dim in self.variables[name].dims)

    @property
    def bytes_per_cell(self) -> int:
        return sum(
            math.prod(self.shape_of(name)) * np.dtype(variable.dtype).itemsize
            for name, variable in self.variables.items()
        )


@dataclass(frozen=True)
class Pass:
    """A task to run on every block of the grid.

    Attributes:
        name: Unique in the sweep; it labels the progress bar and the stored progress.
        variables: What the task returns for each cell. It may leave out those that the run does not
            want. No two passes return the same variable.
        sizes: The length of each of the variables' dimensions. For slots it is a first guess: a
            block may return fewer or more, and the dataset gets the most that any has.
        reads: Variables of earlier passes, which the task finds among its inputs and must not change.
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


def is_status(name: str) -> bool:
    """Statuses tell which cells can be trusted, so every result keeps them."""
    return name.endswith("_status")
