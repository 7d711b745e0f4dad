"""The certification of one block of the grid, as the equilibria pass sees it."""

import jax
import numpy as np

from jaxdyn.analyses.bounds import bounds_at
from jaxdyn.analyses.certification.cells import Cells, take, with_rows
from jaxdyn.analyses.certification.group import prove
from jaxdyn.analyses.certification.tiles import z_order
from jaxdyn.errors import InputError
from jaxdyn.grid import Block, Grid
from jaxdyn.numerics.intervals.arithmetic import Interval
from jaxdyn.numerics.intervals.evaluation import unsupported_operation
from jaxdyn.numerics.proof.outcome import Outcome
from jaxdyn.numerics.scalarize import NotScalarError, scalarize
from jaxdyn.numerics.system import System
from jaxdyn.schema import Variable, flag_variable

DEFAULT_BOXES = 100_000
# A bound beyond this counts as infinite, so that no width overflows.
_FARTHEST = 1e300

VARIABLES = {
    "certified": Variable("the counts of equilibria are proved", dtype="bool"),
    "certification_status": flag_variable("outcome of the proof", Outcome),
}


def require_supported(system: System) -> None:
    """Refuse a field that interval arithmetic cannot follow."""
    try:
        with jax.enable_x64(True):
            operation = unsupported_operation(system.program or scalarize(system.field_jaxpr))
    except NotScalarError as error:
        operation = error.operation
    if operation is not None:
        raise InputError(
            f"The field of {system.model.name!r} cannot be certified: it uses {operation}, which has no "
            "interval form. Write it with arithmetic, powers, roots, exp, log, trigonometric and hyperbolic "
            "functions, abs, min, max, where and small matrix products, or leave out certify."
        )


def certify_block(
    system: System, grid: Grid, block: Block, roots: np.ndarray, *, max_boxes: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The searched `roots` (*block.shape, slot, state) with any they lack added, and the `VARIABLES`."""
    parameters = grid.values_in(block)
    lower, upper = bounds_at(system, parameters)
    searched = roots.reshape(block.size, *roots.shape[-2:])
    cells = Cells(parameters.T, Interval(lower.T, upper.T), searched)

    outcome = np.full(block.size, Outcome.INVALID_BOUNDS, "int8")
    is_ordered = (lower < upper).all(axis=0)
    is_finite = ((lower > -_FARTHEST) & (upper < _FARTHEST)).all(axis=0)
    outcome[is_ordered] = Outcome.INFINITE_BOUNDS
    order = z_order([values[part] for values, part in zip(grid.axes.values(), block.slices, strict=True)])
    order = order[np.take(is_ordered & is_finite, order)]

    proved, outcome[order] = prove(system, take(cells, order), max_boxes)
    found = with_rows(searched, order, proved)
    outcome = outcome.reshape(block.shape)
    variables = {"certified": np.asarray(outcome == Outcome.OK), "certification_status": outcome}
    return found.reshape(*block.shape, *found.shape[1:]), variables
