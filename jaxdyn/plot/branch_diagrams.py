"""Branch diagrams: each equilibrium against one swept parameter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdyn.errors import InputError, unknown_name
from jaxdyn.plot.branch_joining import join_branches
from jaxdyn.plot.maps import mark_flags_along
from jaxdyn.plot.slices import heading
from jaxdyn.plot.style import (
    INK,
    LINES,
    add_legend,
    axis_scale,
    crop_runaways,
    figure_of,
    label,
    new_axes,
    new_panels,
    set_title,
)
from jaxdyn.schema import flag_codes
from jaxdyn.views import grid_axes, long_axes, require, thinned

_MOST_CELLS = 2048
_MOST_STATES = 12
LOOKS: dict[str, dict[str, Any]] = {
    "stable": {"color": INK, "linestyle": "-", "linewidth": 1.7, "zorder": 2.2},
    "unstable": {"color": LINES[1], "linestyle": "--", "linewidth": 1.1},
    "non-hyperbolic": {"color": LINES[0], "linestyle": ":", "linewidth": 1.5},
    "equilibrium": {"color": INK, "linestyle": "-", "linewidth": 1.1},
}


def branches(ds: xr.Dataset, ax: Axes | None = None, *, state: str | None = None) -> Axes:
    """Draw the equilibria over one axis: stable ones solid, unstable ones dashed.

    Special points and the extremes of cycles are added if the dataset has them. For a grid of more
    axes, choose a line through it with ``ds.sel`` or ``ds.isel``.

    Args:
        state: The state to show. By default each gets a panel, or with `ax` the first is shown.
    """
    require(ds, "equilibrium_state", "equilibria")
    axis, names = _only_axis(ds), _chosen_states(ds, ax, state)
    ds = ds.isel({name: 0 for name in grid_axes(ds) if name != axis})
    shown = thinned(ds, {axis: _MOST_CELLS})
    position = shown[axis].values
    states = shown.equilibrium_state.transpose(axis, "equilibrium", "state").load()
    scale = axis_scale(position)
    paths = join_branches(np.log(position) if scale == "log" else position, states.values)
    kinds = _kinds(shown, axis)
    columns = 1 + (len(names) - 1) // 4
    panels = new_panels(len(names), columns=columns, height=1.7, sharex=True) if names[1:] else [new_axes(ax)]
    for panel, name in zip(panels, names, strict=True):
        values = states.sel(state=name).values
        panel.set(xscale=scale, ylabel=label(ds, name), xmargin=0)
        for kind, where in kinds.items():
            _draw_kind(panel, paths, position, values, where, kind)
        mark_flags_along(panel, shown, axis, "equilibria_status")
        _draw_other_analyses(panel, ds, name)
        crop_runaways(panel, values)
        if position.size > 1:
            panel.set_xlim(position[0], position[-1])
    for lowest in panels[-columns:]:
        lowest.set_xlabel(label(ds, axis))
    set_title(panels, heading(ds, "branches of equilibria"))
    add_legend(panels)
    return panels[0]


def standard_figures(ds: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    if len(long_axes(ds)) == 1:
        yield "", figure_of(branches(ds))


def _only_axis(ds: xr.Dataset) -> str:
    axes = long_axes(ds) or grid_axes(ds)[:1]
    if len(axes) != 1:
        mend = f"Fix the others, as in ds.isel({axes[-1]}=0)." if axes else "Sweep a parameter."
        raise InputError(f"A branch diagram needs one axis, and this dataset has {len(axes)}. {mend}")
    return axes[0]


def _chosen_states(ds: xr.Dataset, ax: Axes | None, state: str | None) -> list[str]:
    names = [str(name) for name in ds["state"].values]
    if state is None:
        return names[: _MOST_STATES if ax is None else 1]
    if state not in names:
        raise unknown_name("state", state, names)
    return [state]


def _kinds(ds: xr.Dataset, axis: str) -> dict[str, np.ndarray]:
    """The ``(cell, slot)`` roots that take each of the looks."""
    if "equilibrium_type" not in ds:
        return {"equilibrium": np.ones((ds.sizes[axis], ds.sizes["equilibrium"]), bool)}
    types = ds.equilibrium_type.transpose(axis, "equilibrium").values
    codes = flag_codes(ds.equilibrium_type.attrs)
    stable = np.isin(types, [codes["stable_node"], codes["stable_focus"]])
    neutral = types == codes["non_hyperbolic"]
    return {"stable": stable, "unstable": ~stable & ~neutral, "non-hyperbolic": neutral}


def _draw_kind(
    ax: Axes, paths: list[np.ndarray], position: np.ndarray, values: np.ndarray, where: np.ndarray, kind: str
) -> None:
    """Draw the chosen roots of every path, each with the halves of its two links."""
    lines, lone = [], []
    for path in paths:
        cells, slots = path.T
        chosen = where[cells, slots]
        points = np.c_[position[cells], values[cells, slots]]
        if len(path) == 1:
            lone += list(points[chosen])
        elif chosen.any():
            halved = np.repeat(points, 2, axis=0)[:-1]
            halved[1::2] = (points[1:] + points[:-1]) / 2
            kept = np.repeat(chosen, 2)[:-1]
            kept[1::2] = chosen[1:] | chosen[:-1]
            lines += [np.where(kept[:, None], halved, np.nan), np.full((1, 2), np.nan)]
    if lines:
        ax.plot(*np.concatenate(lines).T, label=kind, **LOOKS[kind])
    if lone:
        ax.plot(*np.transpose(lone), ".", label=kind, color=LOOKS[kind]["color"])


def _draw_other_analyses(ax: Axes, ds: xr.Dataset, state: str) -> None:
    if "cycle_max" in ds and "cycle_min" in ds:
        from jaxdyn.plot.cycle_maps import draw_envelopes

        draw_envelopes(ax, ds, state)
    # The points of a larger grid do not lie on a line cut from it.
    if "point_type" in ds and ds.sizes["point"] and _was_one_axis(ds):
        from jaxdyn.plot.curves import draw_points

        draw_points(ax, ds, state)


def _was_one_axis(ds: xr.Dataset) -> bool:
    varied = [name for name in ds["parameter"].values if name not in ds.dims]
    return all(bool((ds.point_parameters.sel(parameter=name) == ds[name]).all()) for name in varied)
