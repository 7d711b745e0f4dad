"""The curves that were found, a table of the special points, and the edges that nothing explains."""

from collections import Counter

import numpy as np
import xarray as xr

from jaxdyn.report.counting import counted

_MOST_POINTS, _MOST_STATES, _MOST_EDGES = 20, 4, 3
_COEFFICIENTS = ("omega", "omega2", "period", "l1", "l2", "l3", "a", "b", "c")
#: These vanish by the point's definition, so their digits are rounding.
_VANISHING = {"cusp": "a", "pitchfork": "a", "bautin": "l1", "fold_branch_point": "a"}


def summary(ds: xr.Dataset) -> list[str]:
    ids, first = np.unique(ds.curve_id.values, return_index=True)
    totals = [counted(len(ids), "curve")] * bool(len(ids)) + [counted(ds.sizes["point"], "special point")]
    lines = [f"Bifurcations: {', '.join(totals) if len(ids) or ds.sizes['point'] else 'none'}"]
    types, subtypes = ds.curve_type.values, ds.curve_subtype.values
    for name, count in Counter(types[first]).items():
        kinds = " and ".join(sorted(set(subtypes[types == name]) - {""}))
        lines.append(f"  {counted(count, f'{name} curve')}{f' ({kinds})' if kinds else ''}")
    return lines + _point_lines(ds) + _unexplained_lines(ds)


def _point_lines(ds: xr.Dataset) -> list[str]:
    if not (count := ds.sizes["point"]):
        return []
    states = ds["state"].values[:_MOST_STATES]
    rows = [["point", *ds["parameter"].values, *states, ""]]
    names = [name for name in ds.data_vars if "point" in ds[name].dims]
    table = ds[names].isel(point=slice(_MOST_POINTS)).load()
    rows += [_point_row(table.isel(point=row)) for row in range(table.sizes["point"])]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return lines + [f"  ... and {count - _MOST_POINTS:,} more in the dataset"] * (count > _MOST_POINTS)


def _point_row(point: xr.Dataset) -> list[str]:
    name, subtype, is_exact = (
        point.point_type.item(),
        point.point_subtype.item(),
        point.point_converged.item(),
    )
    vanishing = _VANISHING.get(subtype or name)
    values = {key: point[f"point_{key}"].item() for key in _COEFFICIENTS if f"point_{key}" in point}
    notes = [
        f"{key} = {value:.6g}" for key, value in values.items() if np.isfinite(value) and key != vanishing
    ]
    notes += ["degenerate"] * bool(point.point_degenerate) + ["NOT CONVERGED"] * (not is_exact)
    return [
        f"{name} ({subtype})" if subtype else name,
        *(f"{value:.{10 if is_exact else 4}g}" for value in point.point_parameters.values),
        *(f"{value:.6g}" for value in point.point_state.values[:_MOST_STATES]),
        ", ".join(notes),
    ]


def _unexplained_lines(ds: xr.Dataset) -> list[str]:
    edges = ds.unexplained_edge_parameters
    if not len(edges):
        return []
    lines = [
        f"  {counted(len(edges), 'unexplained edge')}: the equilibria change with no bifurcation found and "
        "no root leaving the bounds.",
        "  The field may have a kink, a jump or a pole there, or a root may be missing. For instance:",
    ]
    for low, high in edges[:_MOST_EDGES].values:
        places = [
            f"{name} = {start:.6g}" if start == end else f"{name} from {start:.6g} to {end:.6g}"
            for name, start, end in zip(ds["parameter"].values, low, high, strict=True)
        ]
        lines.append(f"    {', '.join(places)}")
    return lines
