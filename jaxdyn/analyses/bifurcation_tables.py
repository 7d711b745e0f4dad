"""The dataset's two tables: special points, and the vertices of curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxdyn.grid import Grid

# Each column's long name, and its value in the rows to which it does not apply.
_COLUMNS: dict[str, tuple[str, Any]] = {
    "type": ("kind of bifurcation", ""),
    "subtype": ("what the normal form adds to the kind", ""),
    "id": ("number of the curve", 0),
    "parameters": ("swept parameters", np.nan),
    "state": ("state", np.nan),
    "converged": ("whether the defining system was solved to full accuracy", True),
    "degenerate": ("whether a coefficient that should not vanish does", False),
    "omega": ("angular frequency", np.nan),
    "omega2": ("lower angular frequency of a double Hopf point", np.nan),
    "speed": ("derivative of the critical eigenvalues' real part", np.nan),
    "l1": ("first Lyapunov coefficient", np.nan),
    "l2": ("second Lyapunov coefficient", np.nan),
    "l3": ("third Lyapunov coefficient", np.nan),
    "a": ("quadratic coefficient a", np.nan),
    "b": ("quadratic coefficient b", np.nan),
    "c": ("cubic coefficient c", np.nan),
    "period": ("period of the cycle", np.nan),
}
_SECOND_DIMENSIONS = {"parameters": "parameter", "speed": "parameter", "state": "state"}
_SHARED = ("type", "subtype", "parameters", "state", "converged", "degenerate", "omega", "speed", "l1", "a")
_ALWAYS = {"point": (*_SHARED, "omega2", "l2", "l3", "b", "c"), "curve": ("id", *_SHARED)}
_ROWS = {"point": "point", "curve": "curve_point"}


def point_table(grid: Grid, columns: Mapping[str, Any]) -> xr.Dataset:
    """The variables ``point_<column>``.

    `columns` needs ``type``, ``parameters`` (row, swept parameter) and ``state`` (row, state). A
    scalar stands for a whole column.
    """
    return _table("point", grid, columns)


def curve_table(grid: Grid, columns: Mapping[str, Any]) -> xr.Dataset:
    """The variables ``curve_<column>``, as in `point_table`. ``id`` numbers the curves from 0."""
    return _table("curve", grid, columns)


def appended(dataset: xr.Dataset, table: xr.Dataset) -> xr.Dataset:
    """The dataset's table of that kind, followed by the rows of `table`. New curves get new ids."""
    prefix = "curve" if "curve_id" in table else "point"
    earlier, later = (
        {name: part[f"{prefix}_{name}"].values for name in _COLUMNS if f"{prefix}_{name}" in part}
        for part in (dataset, table)
    )
    if prefix == "curve":
        later["id"] = later["id"] + earlier["id"].max(initial=-1) + 1
    return _described(prefix, list(table["parameter"].values), stacked([earlier, later]))


def stacked(parts: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    """Several sets of columns as one. A column that a part lacks is blank in its rows."""
    names = [name for name in _COLUMNS if any(name in part for part in parts)]
    return {name: np.concatenate([_filled(name, part) for part in parts]) for name in names}


def _filled(name: str, columns: Mapping[str, Any]) -> np.ndarray:
    blank = _COLUMNS[name][1]
    like = np.shape(columns["state" if name == "state" else "parameters"])
    shape = like if name in _SECOND_DIMENSIONS else like[:1]
    return np.broadcast_to(columns.get(name, blank), shape).astype(type(blank))


def _table(prefix: str, grid: Grid, columns: Mapping[str, Any]) -> xr.Dataset:
    filled = {name: _filled(name, columns) for name in (*_ALWAYS[prefix], *columns)}
    return _described(prefix, list(grid.axes), filled)


def _described(prefix: str, swept: list[str], columns: Mapping[str, np.ndarray]) -> xr.Dataset:
    table = xr.Dataset(coords={"parameter": np.array(swept, object)})
    for name, (long_name, _) in _COLUMNS.items():
        if name in columns:
            values = columns[name]
            dims = (_ROWS[prefix], _SECOND_DIMENSIONS.get(name))[: values.ndim]
            values = values.astype(object) if values.dtype.kind == "U" else values
            table[f"{prefix}_{name}"] = (dims, values, {"long_name": long_name})
    return table
