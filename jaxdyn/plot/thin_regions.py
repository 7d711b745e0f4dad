"""Enlarges the places where bifurcation curves enclose regions too thin to see."""

import itertools
from collections.abc import Iterator
from string import ascii_lowercase
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.text import Annotation

from jaxdyn.errors import InputError
from jaxdyn.plot.boundary_surfaces import Window, resampled
from jaxdyn.plot.curves import draw_curves, rows_in_plane
from jaxdyn.plot.region_maps import regions
from jaxdyn.plot.slices import heading
from jaxdyn.plot.style import SMALL, add_legend, figure_of, label, new_axes, new_panels, set_title
from jaxdyn.views import long_axes, require

_MOST_ZOOMS, _MOST_CURVES, _SAMPLES = 3, 16, 400
# Lengths are shares of the window.
#: Special points nearer than this make a group, which is enlarged if it is narrower than the second.
_NEIGHBOURS, _NARROW = 0.12, 0.06
#: Curves nearer than this, over at least the second length, enclose a thin region.
_THIN, _STRETCH = 0.008, 0.1
#: A zoom with fewer cells than this on a side shows the curves alone: the cells would mislead.
_FEWEST_CELLS = 12
_FRAME = "#6A1B9A"


def zooms(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the stability map, and beside it the places where its regions are thinnest, enlarged.

    With `ax`, only the first enlargement is drawn.
    """
    require(ds, "curve_type", "bifurcations")
    if len(plane := long_axes(ds)) != 2:
        raise InputError(f"A zoom needs two axes, and this dataset has {len(plane)}. Use ds.isel.")
    boxes, whole = thin_boxes(ds), Window(ds, plane).whole
    if ax is not None or not boxes:
        ax = new_axes(ax)
        handles, title = _enlarge(ax, ds, [*boxes, whole][0])
        add_legend(ax, handles, title=title)
        return ax
    panels = new_panels(1 + len(boxes), columns=2, height=3.0)
    figure_of(panels[0]).set_figwidth(9.6)
    handles, title = _enlarge(panels[0], ds, whole)
    for panel, box, letter in zip(panels[1:], boxes, ascii_lowercase, strict=False):
        _enlarge(panel, ds, box)
        panel.set_title(f"({letter})", fontsize=SMALL + 0.5, loc="left", color=_FRAME)
        frame = Rectangle(tuple(box[0]), *np.ptp(box, axis=0), fill=False, lw=0.8, color=_FRAME, zorder=6)
        panels[0].add_patch(frame)
        # The enlargement has these tags, and here they would hide the curves.
        for tag in panels[0].findobj(Annotation):
            if ((tag.xy >= box[0]) & (tag.xy <= box[1])).all():
                tag.set_visible(False)
        panels[0].text(box[1, 0], box[0, 1], f" ({letter})", color=_FRAME, fontsize=SMALL, va="top")
    set_title(panels, heading(ds, "thin regions"))
    add_legend(panels, handles, title=title)
    return panels[0]


def thin_boxes(ds: xr.Dataset) -> list[np.ndarray]:
    """The windows ``(low or high, axis)`` that are worth enlarging."""
    window = Window(ds, long_axes(ds))
    boxes: list[np.ndarray] = []
    for box in itertools.chain(_around_groups(ds, window), _across_strips(ds, window)):
        middle = box.mean(axis=0)
        if not any((np.abs(middle - other.mean(axis=0)) < _NEIGHBOURS).all() for other in boxes):
            boxes.append(box)
    return [window.values(box.clip(0, 1)) for box in boxes[:_MOST_ZOOMS]]


def _around_groups(ds: xr.Dataset, window: Window) -> Iterator[np.ndarray]:
    places = window.shares(ds.point_parameters)[rows_in_plane(ds, "point")]
    groups = [places[np.abs(places - place).max(axis=1) < _NEIGHBOURS] for place in places]
    for group in sorted(groups, key=len, reverse=True):
        extent = np.ptp(group, axis=0)
        if extent.max() > 1e-4 and extent.min() < _NARROW:
            margin = 0.3 * np.maximum(extent, 0.02 * extent.max())
            yield np.array([group.min(axis=0) - margin, group.max(axis=0) + margin])


def _across_strips(ds: xr.Dataset, window: Window) -> Iterator[np.ndarray]:
    rows = rows_in_plane(ds, "curve")
    whole = np.split(window.shares(ds.curve_parameters)[rows], np.flatnonzero(np.diff(ds.curve_id[rows])) + 1)
    curves = [resampled(curve, _SAMPLES) @ [1, 1j] for curve in whole[:_MOST_CURVES] if len(curve) > 1]
    for one, other in itertools.combinations(curves, 2):
        nearest = np.abs(one[:, None] - other).argmin(axis=1)
        offset, along = one - other[nearest], np.angle(np.gradient(other)[nearest])
        gap = np.abs((offset * np.exp(-1j * along)).imag)
        # Curves of mirrored states coincide, and enclose nothing.
        thin = np.flatnonzero((np.abs(offset) < _THIN) & (gap > 2e-5))
        if np.abs(np.gradient(one))[thin].sum() > _STRETCH:
            row = thin[np.argsort(gap[thin])[len(thin) * 3 // 4]]
            middle = one[row] - offset[row] / 2
            yield np.array([middle.real, middle.imag]) + max(8 * gap[row], 0.002) * np.array([[-1], [1]])


def _enlarge(ax: Axes, ds: xr.Dataset, box: np.ndarray) -> tuple[list[Any], str]:
    """Draw one window, and return the legend's entries and title for its regions."""
    plane, handles, title = long_axes(ds), [], ""
    inside = {
        name: np.flatnonzero((ds[name].values >= low) & (ds[name].values <= high))
        for name, (low, high) in zip(plane, box.T, strict=True)
    }
    is_whole = all(len(index) == ds.sizes[name] for name, index in inside.items())
    if "n_stable" in ds and (is_whole or min(map(len, inside.values())) >= _FEWEST_CELLS):
        # The whole map, so that each region keeps its colour.
        if legend := regions(ds, ax, by="stability").get_legend():
            handles, title = legend.legend_handles, legend.get_title().get_text()
            legend.remove()
        for artist in [*ax.lines, *ax.texts]:
            artist.remove()
    # Two values an axis stand for the window, by which tags are spaced.
    draw_curves(ax, ds.drop_dims(plane).assign_coords(dict(zip(plane, box.T, strict=True))))
    ax.set(xlim=box[:, 0], ylim=box[:, 1], xlabel=label(ds, plane[0]), ylabel=label(ds, plane[1]), title="")
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=4)
        ax.ticklabel_format(axis="x", useOffset=False)
    if ax.get_yscale() == "linear":
        ax.ticklabel_format(axis="y", useOffset=False)
    return handles, title
