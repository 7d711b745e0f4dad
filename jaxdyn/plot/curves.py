"""Bifurcation curves and points, drawn over maps and branch diagrams."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from jaxdyn.plot.style import INK, SMALL, figure_of
from jaxdyn.views import long_axes

_RED, _BLUE = "#A50F15", "#08306B"
#: By type and subtype: the words, the colour and the dashes. Subtype "" stands for any other.
CURVE_LOOKS: dict[tuple[str, str], tuple[str, str, str]] = {
    ("fold", ""): ("fold", INK, "solid"),
    ("hopf", "supercritical"): ("Hopf, supercritical", _RED, "solid"),
    ("hopf", "subcritical"): ("Hopf, subcritical", _RED, "dashed"),
    ("hopf", ""): ("Hopf, degenerate", _RED, "dotted"),
    ("branch_point", "transcritical"): ("transcritical", _BLUE, "dashdot"),
    ("branch_point", "pitchfork"): ("pitchfork", _BLUE, "dotted"),
    ("cycle_fold", ""): ("fold of cycles", "#00602F", "solid"),
    ("period_doubling", ""): ("period doubling", "#6A1B9A", "dashed"),
    ("torus", ""): ("torus", "#7F4F00", "dashdot"),
    ("homoclinic", ""): ("homoclinic loop", "#6A1B9A", "solid"),
}
#: By type: the words, the tag and the marker of a point of codimension 2.
POINT_LOOKS: dict[str, tuple[str, str, str]] = {
    "cusp": ("cusp", "CP", "^"),
    "bogdanov_takens": ("Bogdanov–Takens", "BT", "s"),
    "bautin": ("Bautin", "GH", "o"),
    "zero_hopf": ("zero-Hopf", "ZH", "D"),
    "double_hopf": ("double Hopf", "HH", "P"),
    "fold_branch_point": ("fold meets branch point", "FB", "v"),
}
#: On a branch diagram: the tag and the marker of a point of an equilibrium.
_BRANCH_LOOKS = {"fold": ("F", "D"), "hopf": ("H", "o"), "branch_point": ("BP", "s")}
_HALO = [withStroke(linewidth=2, foreground="white")]
#: Tags nearer than these shares of the panel are written as one, and more than this many not at all.
_CROWDED, _MOST_TAGS = np.array([0.08, 0.045]), 24


def draw_curves(ax: Axes, ds: xr.Dataset) -> None:
    """Draw what lies in the plane of the dataset's first two axes, labelled for a legend."""
    plane = long_axes(ds)[:2]
    vertices = rows_in_plane(ds, "curve")
    xy = ds.curve_parameters.sel(parameter=plane).values[vertices]
    is_linked = (np.diff(vertices) == 1) & (np.diff(ds.curve_id.values[vertices]) == 0)
    is_alone = ~np.r_[False, is_linked] & ~np.r_[is_linked, False] if len(xy) else is_linked
    for (words, colour, dashes), chosen in by_look(ds, "curve", vertices):
        # A segment takes the look of its first vertex, so that no gap opens where the look changes.
        starts = np.flatnonzero(chosen[:-1] & is_linked)
        if starts.size:
            line = _polyline(xy, starts)
            ax.plot(*line.T, color=colour, linestyle=dashes, linewidth=1.3, label=words, zorder=3)
        if (chosen & is_alone).any():
            ax.plot(*xy[chosen & is_alone].T, ".", color=colour, markersize=3, label=words, zorder=3)
    _draw_special_points(ax, ds, plane)


def draw_points(ax: Axes, ds: xr.Dataset, state: str) -> None:
    """Mark the points of a one-axis dataset on its branch diagram."""
    position = ds.point_parameters.sel(parameter=long_axes(ds)[0]).values
    xy, types = np.c_[position, ds.point_state.sel(state=state).values], ds.point_type.values
    for (words, colour, dashes), chosen in by_look(ds, "point", np.arange(len(xy))):
        if (name := types[chosen][0]) in _BRANCH_LOOKS:
            tag, marker = _BRANCH_LOOKS[name]
            face = colour if dashes in ("solid", "dashdot") else "white"
            _mark(ax, xy[chosen], marker, colour, face, f"{tag}: {words}")
        else:
            # It belongs to a whole cycle, and has no one place on the diagram.
            for value in position[chosen]:
                ax.axvline(value, color=colour, linestyle=dashes, linewidth=0.8, label=words)
    is_tagged = np.isin(types, list(_BRANCH_LOOKS))
    _tag(ax, xy[is_tagged], [_BRANCH_LOOKS[name][0] for name in types[is_tagged]], ax.dataLim.get_points())


def standard_figures(ds: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    from jaxdyn.plot.boundary_surfaces import surfaces
    from jaxdyn.plot.thin_regions import thin_boxes, zooms

    if not ds.sizes.get("curve_point"):
        return
    if len(long_axes(ds)) > 2:
        yield "surfaces", figure_of(surfaces(ds))
    elif len(long_axes(ds)) == 2 and thin_boxes(ds):
        yield "zoom", figure_of(zooms(ds))


def rows_in_plane(ds: xr.Dataset, table: str) -> np.ndarray:
    """The rows of the table ``"curve"`` or ``"point"`` at the values where the dataset is sliced."""
    parameters = ds[f"{table}_parameters"]
    is_here = np.ones(len(parameters), bool)
    for name in ds["parameter"].values:
        if name not in ds.dims:
            is_here &= parameters.sel(parameter=name).values == ds[name].item()
    return np.flatnonzero(is_here)


def by_look(
    ds: xr.Dataset, table: str, rows: np.ndarray
) -> Iterator[tuple[tuple[str, str, str], np.ndarray]]:
    """Each of `CURVE_LOOKS` that occurs, and which of `rows` take it."""
    types, subtypes = (ds[f"{table}_{column}"].values[rows] for column in ("type", "subtype"))
    is_left = np.ones(len(rows), bool)
    if table == "curve" and len(rows) > 2:
        # One vertex on a Bautin point does not make a degenerate stretch.
        is_blank = subtypes == ""
        is_lone = is_blank & ~np.r_[True, is_blank[:-1]] & ~np.r_[is_blank[1:], False]
        subtypes = np.where(is_lone, np.roll(subtypes, 1), subtypes)
    for (name, subtype), look in CURVE_LOOKS.items():
        chosen = is_left & (types == name) & ((subtypes == subtype) | (not subtype))
        is_left &= ~chosen
        if chosen.any():
            yield look, chosen


def _polyline(xy: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The segments from `starts`, with NaN between runs, so that dashes flow along each run."""
    runs = np.split(starts, np.flatnonzero(np.diff(starts) > 1) + 1)
    return np.concatenate([np.r_[xy[run[0] : run[-1] + 2], [[np.nan, np.nan]]] for run in runs])


def _draw_special_points(ax: Axes, ds: xr.Dataset, plane: list[str]) -> None:
    rows = rows_in_plane(ds, "point")
    rows = rows[np.isin(ds.point_type.values[rows], list(POINT_LOOKS))]
    xy, types = ds.point_parameters.sel(parameter=plane).values[rows], ds.point_type.values[rows]
    is_exact = ds.point_converged.values[rows].astype(bool)
    for name, (words, tag, marker) in POINT_LOOKS.items():
        _mark(ax, xy[(types == name) & is_exact], marker, INK, "white", f"{tag}: {words}")
    _mark(ax, xy[~is_exact], "X", INK, "white", "not converged")
    tags = [POINT_LOOKS[name][1] + "?" * (not exact) for name, exact in zip(types, is_exact, strict=True)]
    _tag(ax, xy, tags, np.transpose([np.sort(ds[name].values)[[0, -1]] for name in plane]))


def _mark(ax: Axes, xy: np.ndarray, marker: str, edge: str, face: str, words: str) -> None:
    if len(xy):
        look: dict[str, Any] = {"markersize": 5.5, "markeredgecolor": edge, "markerfacecolor": face}
        ax.plot(*xy.T, linestyle="", marker=marker, markeredgewidth=0.9, label=words, zorder=4, **look)


def _tag(ax: Axes, xy: np.ndarray, tags: list[str], window: np.ndarray) -> None:
    """Write each tag above and to the right of its point, or on the side that has room."""
    is_left = np.full(len(xy), len(xy) <= _MOST_TAGS)
    extent = np.ptp(window, axis=0)
    for place in xy:
        together = np.flatnonzero(is_left & (np.abs(xy - place) <= _CROWDED * extent).all(axis=1))
        is_left[together] = False
        if together.size:
            at_right, at_top = window[1] - place < [0.12, 0.07] * extent
            ax.annotate(
                ", ".join(dict.fromkeys(tags[row] for row in together)),
                tuple(place),
                (-4 if at_right else 4, -12 if at_top else 5),
                textcoords="offset points",
                ha="right" if at_right else "left",
                fontsize=SMALL,
                path_effects=_HALO,
                zorder=5,
                in_layout=False,
            )
