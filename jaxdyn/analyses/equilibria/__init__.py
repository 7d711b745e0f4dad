"""Every equilibrium within the bounds, and its stability, in every cell."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Unpack

import numpy as np
import xarray as xr

from jaxdyn.analyses.equilibria.blocks import BlockSearch, Status
from jaxdyn.analyses.equilibria.scout import scout
from jaxdyn.analyses.equilibria.seams import seeds_for_poorer_blocks
from jaxdyn.analyses.equilibria.search import Settings, cells_per_block
from jaxdyn.analyses.sweep import Execution, sweep
from jaxdyn.engine.run import Layout, Pass, Run
from jaxdyn.errors import InputError
from jaxdyn.grid import Grid
from jaxdyn.model import Model
from jaxdyn.numerics.roots.stability import EquilibriumType
from jaxdyn.numerics.roots.table import Crossing
from jaxdyn.numerics.system import System
from jaxdyn.schema import Variable, flag_variable

_OF_ROOTS = {
    "equilibrium_state": Variable("equilibrium", ("equilibrium", "state")),
    "eigenvalue_real": Variable("real part of the eigenvalue", ("equilibrium", "mode")),
    "eigenvalue_imag": Variable("imaginary part of the eigenvalue", ("equilibrium", "mode")),
}
_VARIABLES = {
    "n_equilibria": Variable("equilibria within the bounds", dtype="int16"),
    "n_interior": Variable("equilibria strictly inside the bounds", dtype="int16"),
    "n_stable": Variable("stable equilibria", dtype="int16"),
    "n_stable_interior": Variable("stable equilibria strictly inside the bounds", dtype="int16"),
    "equilibria_status": flag_variable("status of the search for equilibria", Status),
    "bounds_crossed": flag_variable("bound beyond which a neighbouring cell's equilibrium lies", Crossing),
    **_OF_ROOTS,
    "equilibrium_type": flag_variable("type of the equilibrium", EquilibriumType, ("equilibrium",)),
}
# A grid shares this many fresh starts among its cells, within these limits for each.
_STARTS_A_GRID, _FEWEST_STARTS, _MOST_STARTS = 2**20, 2, 128


@dataclass(frozen=True, kw_only=True)
class Equilibria:
    needs: ClassVar[tuple[str, ...]] = ()
    reads: ClassVar[tuple[str, ...]] = ()

    starts: int | None = None
    max_equilibria: int = 512
    certify: bool = False
    max_boxes: int | None = None

    def __post_init__(self) -> None:
        for name, most in {"starts": 2**16, "max_equilibria": 4096, "max_boxes": 2**30}.items():
            value = getattr(self, name)
            if value is not None and not 1 <= value <= most:
                raise InputError(f"{name} must be from 1 to {most}, not {value}.")

    def plan(self, system: System, grid: Grid) -> Layout:
        variables = _VARIABLES
        if self.certify:
            from jaxdyn.analyses import certification

            certification.require_supported(system)
            variables = variables | certification.VARIABLES
        return Layout(variables, {"equilibrium": 1, "state": system.n_states, "mode": system.n_states})

    def run(self, system: System, run: Run) -> None:
        grid, layout = run.grid, self.plan(system, run.grid)
        starts = self.starts or int(np.clip(_STARTS_A_GRID // grid.size, _FEWEST_STARTS, _MOST_STARTS))
        keeps_roots = any(map(run.wants, _OF_ROOTS))
        known = run.once("scout", lambda: scout(system, grid, starts, self.max_equilibria, keeps_roots))
        settings = Settings(known["scale"], int(known["slots"]), starts)
        task = BlockSearch(
            system,
            grid,
            settings,
            self.max_equilibria,
            n_always_singular=int(known["n_always_singular"]),
            keeps_roots=keeps_roots,
            max_boxes=self._proof_budget(),
        )
        sizes = {**layout.sizes, "equilibrium": int(np.clip(known["most"], 1, self.max_equilibria))}
        # A small grid still has a few blocks, so that every core has work.
        chunk_size = min(cells_per_block(system.n_states, settings.slots), max(grid.size // 4, 1024))
        revise = functools.partial(seeds_for_poorer_blocks, task)
        run.map_blocks(
            Pass("equilibria", task, layout.variables, sizes, chunk_size=chunk_size, revise=revise)
        )

    def _proof_budget(self) -> int | None:
        if not self.certify:
            return None
        from jaxdyn.analyses.certification import DEFAULT_BOXES

        return self.max_boxes or DEFAULT_BOXES


def equilibria(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    starts: int | None = None,
    max_equilibria: int = Equilibria.max_equilibria,
    certify: bool = False,
    max_boxes: int | None = None,
    **execution: Unpack[Execution],
) -> xr.Dataset:
    """Find every equilibrium within the model's bounds, with its eigenvalues and type, in every cell.

    Args:
        model: The system to study.
        grid: For each parameter an array, which becomes an axis, or a fixed value.
        starts: About how many fresh starts each cell gets. By default a small grid gets more.
        max_equilibria: A cell with more keeps this many, and is flagged.
        certify: Prove each cell's counts with interval arithmetic.
        max_boxes: The budget of a cell's proof.
        execution: The keywords of `sweep`, such as ``out``.

    Newton's method searches a coarse lattice from quasi-random starts. Its roots are followed to
    the other cells, which add starts of their own, and neighbours trade roots until they agree.
    """
    options = {"starts": starts, "max_equilibria": max_equilibria, "certify": certify, "max_boxes": max_boxes}
    return sweep(model, grid, analyses=["equilibria"], options={"equilibria": options}, **execution)
