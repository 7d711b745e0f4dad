"""Maps of how many cycles there are, and their extremes on branch diagrams."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdyn.plot.branch_joining import join_branches
from jaxdyn.plot.curves import draw_curves
from jaxdyn.plot.maps import Categories, category_map
from jaxdyn.plot.style import FILLS, LINES, NOTHING, figure_of, fills
from jaxdyn.report.cycles import mix_codes, mix_in_words
from jaxdyn.views import long_axes, require

_LOOKS = {
    True: {"label": "stable cycle (min, max)", "color": LINES[2], "linewidth": 1.6},
    False: {"label": "unstable cycle (min, max)", "color": LINES[3], "linewidth": 1.3, "linestyle": "--"},
}


def cycles(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Map the number of stable and unstable cycles, with the bifurcation curves on top.

    Three axes give panels at a few values of the third. Flagged cells are marked.
    """
    return category_map(
        ds,
        **cycle_categories(ds)._asdict(),
        title="cycles",
        ax=ax,
        status="cycles_status",
        overlay=draw_curves if "curve_type" in ds and len(long_axes(ds)) > 1 else None,
    )


def cycle_categories(ds: xr.Dataset) -> Categories:
    require(ds, "n_cycles", "cycles")
    palette = chain(FILLS, cycle(fills(2 * len(FILLS))))
    return Categories(mix_codes, mix_in_words, defaultdict(palette.__next__, {0: NOTHING}).__getitem__)


def draw_envelopes(ax: Axes, ds: xr.Dataset, state: str) -> None:
    """Draw the least and greatest value of `state` on each cycle, over the dataset's one long axis."""
    (axis,) = long_axes(ds)
    low, high = (ds[name].transpose(axis, ..., "cycle", "state") for name in ("cycle_min", "cycle_max"))
    position, order = np.unique(ds[axis].values, return_index=True)
    slots, column = (ds.sizes[axis], ds.sizes["cycle"]), list(ds["state"].values).index(state)
    extremes = np.stack([side.values.reshape(*slots, -1)[order] for side in (low, high)], axis=2)
    is_stable = (
        ds["cycle_stable"].transpose(axis, ...).values.reshape(slots)[order] if "cycle_stable" in ds else None
    )
    for path in join_branches(position, extremes.reshape(*extremes.shape[:2], -1)):
        cell, slot = path.T
        points = np.c_[position[cell], extremes[cell, slot, :, column]]
        if is_stable is None:
            _draw_pair(ax, points, _LOOKS[True] | {"label": "cycle (min, max)"})
            continue
        # Each stretch of one stability reaches halfway to the next.
        changes = np.flatnonzero(np.diff(is_stable[cell, slot])) + 1
        for start, stop in zip([0, *changes], [*changes, len(points)], strict=True):
            ends = (points[[max(start - 1, 0), min(stop, len(points) - 1)]] + points[[start, stop - 1]]) / 2
            stretch = np.vstack([ends[0], points[start:stop], ends[1]]) if len(points) > 1 else points
            _draw_pair(ax, stretch, _LOOKS[bool(is_stable[cell[start], slot[start]])])


def standard_figures(ds: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    # Over one axis the branch diagram shows the cycles.
    if "n_cycles" in ds and len(long_axes(ds)) > 1:
        yield "cycles", figure_of(cycles(ds))


def _draw_pair(ax: Axes, points: np.ndarray, look: dict) -> None:
    ax.plot(points[:, 0], points[:, 1:], marker="." if len(points) == 1 else None, **look)
