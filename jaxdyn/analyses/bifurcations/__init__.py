"""Bifurcation points and curves, found from the edges of the grid's regions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Unpack

import numpy as np
import xarray as xr

from jaxdyn.analyses.bifurcation_tables import curve_table, point_table, stacked
from jaxdyn.analyses.bifurcations.coefficients import over_parameters
from jaxdyn.analyses.bifurcations.scan import READS, scan
from jaxdyn.analyses.bifurcations.search import search
from jaxdyn.analyses.bifurcations.space import Space
from jaxdyn.analyses.sweep import Execution, sweep
from jaxdyn.engine.run import Arrays, Layout, Run, require_free_names
from jaxdyn.grid import Grid
from jaxdyn.model import Model
from jaxdyn.numerics.system import System

_EDGES = "unexplained_edge_parameters"
_EDGE_DIMS = ("unexplained_edge", "edge_end", "parameter")


def bifurcations(
    model: Model, grid: Mapping[str, Any] | None = None, **execution: Unpack[Execution]
) -> xr.Dataset:
    """Find where the equilibria change in number or stability, with no starting guess.

    One axis gives fold, Hopf and branch points. Two give their curves, and on those the cusp,
    Bogdanov-Takens, Bautin, zero-Hopf and double Hopf points, and the places where a fold meets a
    branch-point curve. With more axes each slice over the first two has its curves.

    Returns:
        The dataset of `equilibria`, with the tables ``point_*`` and ``curve_*``, which hold the
        normal-form coefficients too. ``unexplained_edge_parameters`` lists the neighbouring cells
        that differ with neither a bifurcation between them nor a root leaving the bounds.

    Roots are followed along the grid's edges, and each bifurcation that they pass is continued
    into a whole curve. Every vertex is then solved on the curve's extended system, in one batch.
    """
    return sweep(model, grid, analyses=["bifurcations"], **execution)


@dataclass(frozen=True, kw_only=True)
class Bifurcations:
    needs: ClassVar[tuple[str, ...]] = ("equilibria",)
    reads: ClassVar[tuple[str, ...]] = READS

    def plan(self, system: System, grid: Grid) -> Layout:
        tables = _tables(grid, _rows(system, grid, [], [], np.empty((0, 2, len(grid.names)))))
        require_free_names(grid, map(str, [*tables.variables, *tables.dims]))
        return Layout()

    def run(self, system: System, run: Run) -> None:
        grid, space = run.grid, Space.of(system, run.grid)
        probes = scan(run) if space.axes else None

        def find() -> Arrays:
            if probes is None:
                return _rows(system, grid, [], [], np.empty((0, 2, len(grid.names))))
            # Lanes that fail hold NaN or infinity until they are dropped.
            with np.errstate(all="ignore"):
                return _rows(system, grid, *search(space, probes))

        run.add(_tables(grid, run.once("bifurcation tables", find)))


def _rows(system: System, grid: Grid, points: list[Any], curves: list[Any], edges: np.ndarray) -> Arrays:
    """Plain arrays over the swept parameters, under the names of the dataset's variables."""
    none = {"type": "", "parameters": np.empty((0, len(grid.names))), "state": np.empty((0, system.n_states))}
    point_rows, curve_rows = (
        over_parameters(stacked([none, *rows]), grid.swept) for rows in (points, curves)
    )
    keys = [*point_rows["state"].T[::-1], *point_rows["parameters"].T[::-1]]
    order = np.lexsort(np.array(keys, np.float32))
    return {
        **{f"point_{name}": column[order] for name, column in point_rows.items()},
        **{f"curve_{name}": column for name, column in curve_rows.items()},
        _EDGES: edges[:, :, list(grid.swept)],
    }


def _tables(grid: Grid, rows: Arrays) -> xr.Dataset:
    points, curves = (
        {name.removeprefix(prefix): column for name, column in rows.items() if name.startswith(prefix)}
        for prefix in ("point_", "curve_")
    )
    edges = (_EDGE_DIMS, rows[_EDGES], {"long_name": "ends of the edges with an unexplained change"})
    return point_table(grid, points).assign({**curve_table(grid, curves).data_vars, _EDGES: edges})
