"""Bifurcation surfaces over three axes, stretched between the curves of the slices."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from jaxdyn.errors import InputError
from jaxdyn.plot.curves import CURVE_LOOKS, POINT_LOOKS, by_look, rows_in_plane
from jaxdyn.plot.slices import heading
from jaxdyn.plot.style import FILLS, INK, SMALL, add_legend, axis_scale, label, new_axes, set_title
from jaxdyn.views import long_axes, require

_MOST_SLICES, _SAMPLES = 24, 40
#: Curves of neighbouring slices that are further apart than this share of the window are not joined.
_FARTHEST = 0.3


class Window:
    """Maps the values on some axes to shares of their range, by logarithm where an axis is spaced so."""

    def __init__(self, ds: xr.Dataset, axes: list[str]) -> None:
        self.axes = axes
        self.is_log = np.array([axis_scale(ds[name].values) == "log" for name in axes])
        self.whole = np.array([[ds[name].values.min(), ds[name].values.max()] for name in axes]).T
        self._low, self._high = self.straightened(self.whole)

    def straightened(self, values: np.ndarray) -> np.ndarray:
        return np.log10(values, out=values.astype(float), where=self.is_log)

    def shares(self, parameters: xr.DataArray) -> np.ndarray:
        values = self.straightened(parameters.sel(parameter=self.axes).values)
        return (values - self._low) / (self._high - self._low)

    def unscaled(self, shares: np.ndarray) -> np.ndarray:
        """Values, or their logarithms."""
        return self._low + shares * (self._high - self._low)

    def values(self, shares: np.ndarray) -> np.ndarray:
        values = self.unscaled(shares)
        return np.power(10, values, out=values, where=self.is_log)


def resampled(curve: np.ndarray, count: int) -> np.ndarray:
    """`count` points at even distances along a polyline."""
    distance = np.r_[0, np.linalg.norm(np.diff(curve, axis=0), axis=1).cumsum()]
    return np.transpose([np.interp(np.linspace(0, distance[-1], count), distance, c) for c in curve.T])


def surfaces(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the bifurcation surfaces of a sweep over three axes. Further axes are held at their middle.

    The lines are the computed curves of the slices, and the shading between them is interpolated.
    `ax` must have the 3d projection.
    """
    require(ds, "curve_type", "bifurcations")
    if len(axes := long_axes(ds)) < 3:
        raise InputError(f"Surfaces need three axes, and this dataset has {len(axes)}. Use plot.regions.")
    if ax is not None and ax.name != "3d":
        raise InputError('Surfaces need an Axes made with projection="3d".')
    ds = ds.isel({name: np.argsort(ds[name].values)[ds.sizes[name] // 2] for name in axes[3:]})
    panel, window = new_axes(ax, height=4.6, projection="3d"), Window(ds, axes[:3])
    levels = np.unique(ds[axes[2]])
    levels = levels[np.unique(np.linspace(0, len(levels) - 1, _MOST_SLICES).round().astype(int))]
    rows = rows_in_plane(ds, "curve")
    height = ds.curve_parameters.sel(parameter=axes[2]).values[rows]
    shares, ids = window.shares(ds.curve_parameters)[rows], ds.curve_id.values[rows]
    faces: list[np.ndarray] = []
    colours: list[str] = []
    handles = []
    for look, chosen in by_look(ds, "curve", rows):
        (words, ink, _), fill = look, FILLS[[*CURVE_LOOKS.values()].index(look)]
        layers = [_pieces(shares, ids, np.flatnonzero(chosen & (height == level))) for level in levels]
        if lines := [window.unscaled(piece) for layer in layers for piece in layer]:
            panel.add_collection3d(Line3DCollection(lines, colors=ink, linewidths=0.4, alpha=0.8))
            own = [face for pair in itertools.pairwise(layers) for face in _faces(*pair)]
            faces, colours = faces + own, colours + [fill] * len(own)
            handles.append(Patch(facecolor=fill, edgecolor=ink, linewidth=0.5, label=words))
    if faces:
        # One collection, so that the faces of all surfaces are sorted by depth together.
        shading = Poly3DCollection(window.unscaled(np.array(faces)), facecolors=colours, alpha=0.65, lw=0)
        panel.add_collection3d(shading)
    _draw_special_points(panel, ds, window)
    _frame(panel, ds, window)
    set_title(panel, heading(ds, "bifurcation surfaces"))
    add_legend(panel, handles)
    return panel


def _pieces(shares: np.ndarray, ids: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    runs = np.split(rows, np.flatnonzero((np.diff(rows) > 1) | (np.diff(ids[rows]) != 0)) + 1)
    return [shares[run] for run in runs if len(run) > 1]


def _faces(lower: list[np.ndarray], upper: list[np.ndarray]) -> list[np.ndarray]:
    """Quadrilaterals from each piece of a slice to the nearest piece of the next."""
    faces: list[np.ndarray] = []
    candidates = [resampled(piece, _SAMPLES)[::way] for piece in upper for way in (1, -1)]
    for piece in lower if upper else ():
        below = resampled(piece, _SAMPLES)
        gaps = [np.linalg.norm((above - below)[:, :2], axis=1).mean() for above in candidates]
        if min(gaps) < _FARTHEST:
            above = candidates[np.argmin(gaps)]
            faces += list(np.stack([below[:-1], below[1:], above[1:], above[:-1]], axis=1))
    return faces


def _draw_special_points(ax: Axes, ds: xr.Dataset, window: Window) -> None:
    rows = rows_in_plane(ds, "point")
    places, types = window.unscaled(window.shares(ds.point_parameters)[rows]), ds.point_type.values[rows]
    for name, (words, _, marker) in POINT_LOOKS.items():
        if (types == name).any():
            ax.plot(
                *places[types == name].T, marker, ms=3.5, mec=INK, mew=0.6, mfc="white", label=words, zorder=9
            )


def _frame(ax: Axes, ds: xr.Dataset, window: Window) -> None:
    limits = window.straightened(window.whole).T
    for letter, name, is_log, ends in zip("xyz", window.axes, window.is_log, limits, strict=True):
        ax.set(**{f"{letter}lim": ends, f"{letter}label": "log₁₀ " * int(is_log) + label(ds, name)})
        ax.locator_params(axis=letter, nbins=5)  # type: ignore[arg-type]
    ax.tick_params(labelsize=SMALL, pad=1)
