import numpy as np
import pytest

from jaxdyn.analyses.certification import DEFAULT_BOXES, VARIABLES, certify_block, require_supported
from jaxdyn.grid import Grid
from jaxdyn.numerics.system import System
from jaxdyn.schema import flag_codes

_MEANINGS = {code: name for name, code in flag_codes(VARIABLES["certification_status"].attrs).items()}


@pytest.fixture(scope="session")
def certify():
    """Certify given roots, or none at all, as if the search had found them. Gives roots and statuses."""

    def run(model, grid=None, roots=None, max_boxes=DEFAULT_BOXES):
        system, grid = System(model), Grid.of(model.parameters, grid)
        require_supported(system)
        roots = np.full((1, system.n_states), np.nan) if roots is None else np.array(roots, float)
        roots = np.broadcast_to(roots, (*grid.shape, *roots.shape[-2:]))
        roots, cells = certify_block(system, grid, grid.whole, roots, max_boxes=max_boxes)
        status = np.vectorize(_MEANINGS.get)(cells["certification_status"])
        assert (cells["certified"] == (status == "ok")).all()
        return roots, status

    return run
