"""Maps of where trajectories end: types of attractor, periods, amplitudes, survivors and basins."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdyn.errors import InputError, unknown_name
from jaxdyn.plot.curves import draw_curves
from jaxdyn.plot.maps import Categories, category_map, value_map
from jaxdyn.plot.style import FILLS, INK, NOTHING, figure_of, label
from jaxdyn.report.attractors import attractor_in_words, regime_codes, regime_in_words
from jaxdyn.schema import flag_codes
from jaxdyn.views import grid_axes, long_axes, require

_LONE_REGIMES = ("equilibrium", "cycle", "chaos", "torus")
# The sixth fill is too like the first, which most maps show beside their mixtures.
_PALETTE = FILLS[:5] + FILLS[6:]
_ESCAPES = ("diverged", "left_bounds")


def attractors(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Map the types of attractor in each cell, with the bifurcation curves on top if the dataset has them.

    Cells from which some starts escape, to infinity or out of the bounds, are hatched.
    """
    categories = attractor_categories(ds)
    return category_map(
        _with_escapes(ds),
        **categories._asdict(),
        hatched=("some starts escape", lambda part: part["_escapes"]),
        **_map(ds, ax, "attractors"),
    )


def attractor_categories(ds: xr.Dataset) -> Categories:
    """A lone attractor has the same colour in every map, and mixtures take the next ones in turn."""
    require(ds, "attractor_type", "attractors")
    fills = dict(zip(_LONE_REGIMES, _PALETTE, strict=False))

    def colour(code: int) -> str:
        return (
            fills.setdefault(regime_in_words(code), _PALETTE[len(fills) % len(_PALETTE)]) if code else NOTHING
        )

    return Categories(regime_codes, regime_in_words, colour)


def periods(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Map the period of the stable cycle: the longest, where there are several."""
    require(ds, "attractor_period", "attractors")
    return value_map(
        _with_escapes(ds),
        lambda part: _greatest(part.attractor_period),
        "period",
        scale="log" if ds.attractor_period.max() > 10 * ds.attractor_period.min() else "linear",
        missing="no stable cycle",
        **_map(ds, ax, "period of the cycle"),
    )


def amplitudes(ds: xr.Dataset, ax: Axes | None = None, *, state: str | None = None) -> Axes:
    """Map the range of a state, by default the first, on the attractor where it varies most."""
    for variable in ("attractor_min", "attractor_max"):
        require(ds, variable, "attractors")
    names = ds.state.values.tolist()
    state = names[0] if state is None else state
    if state not in names:
        raise unknown_name("state", state, names)

    def swing(part: xr.Dataset) -> xr.DataArray:
        widest = _greatest(part.attractor_max.sel(state=state) - part.attractor_min.sel(state=state))
        return widest.where(widest > 0)

    quantity = f"max {label(ds, state)} − min {label(ds, state)}"
    return value_map(
        _with_escapes(ds), swing, quantity, missing="no oscillation", **_map(ds, ax, "amplitude")
    )


def persistence(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Map which states stay above 0. "or" joins outcomes between which the initial state decides."""
    require(ds, "attractor_max", "attractors")
    names = np.array([label(ds, name) for name in ds.state.values])
    outcomes: dict[str, int] = {}

    def codes(part: xr.Dataset) -> xr.DataArray:
        peaks = part.attractor_max.transpose(..., "attractor", "state")
        signs = np.where(np.isnan(peaks), -1, peaks > 0).astype("int8").reshape(-1, *peaks.shape[-2:])
        patterns, index = np.unique(signs, axis=0, return_inverse=True)
        words = [_survivors_in_words(pattern, names) for pattern in patterns]
        numbers = np.array([outcomes.setdefault(text, len(outcomes)) for text in words])
        return xr.DataArray(numbers[index].reshape(peaks.shape[:-2]), dims=peaks.dims[:-2])

    return category_map(
        _with_escapes(ds),
        codes,
        lambda code: list(outcomes)[code],
        legend_title="Persisting",
        **_map(ds, ax, "persistence"),
    )


def basins(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Map the attractor that each initial state reaches, from ``attractors(initial=...)`` with arrays.

    Swept parameters are held at their middle values; ``ds.isel`` chooses others.
    """
    require(ds, "basin", "attractors with arrays in initial")
    require(ds, "attractor_type", "attractors")
    if not (states := _initial_axes(ds)):
        raise InputError("A basin map needs an array of values for one or two states in initial.")
    cell = ds.isel({name: np.argsort(ds[name].values)[ds.sizes[name] // 2] for name in grid_axes(ds)})
    cell = cell.assign_attrs(axes=json.dumps([*states, *json.loads(ds.attrs["axes"])]))
    return category_map(
        cell,
        lambda part: part.basin,
        lambda slot: attractor_in_words(cell.isel(attractor=slot - 1)),
        title="basins of attraction",
        ax=ax,
        legend_title="Ends on",
        status="basin_outcome",
        overlay=_mark_equilibria if len(states) == 2 and "attractor_state" in ds else None,
    )


def standard_figures(ds: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    if "basin" in ds and _initial_axes(ds):
        yield "basins", figure_of(basins(ds))
    if not long_axes(ds):
        return
    yield "attractors", figure_of(attractors(ds))
    if "attractor_period" in ds and ds.attractor_period.notnull().any():
        yield "periods", figure_of(periods(ds))
    if "attractor_min" in ds and "attractor_max" in ds:
        if (ds.attractor_max > ds.attractor_min).any():
            yield "amplitudes", figure_of(amplitudes(ds))
        # Only populations die out.
        if ds.attractor_min.min() >= 0 and (ds.attractor_max == 0).any():
            yield "persistence", figure_of(persistence(ds))


def _map(ds: xr.Dataset, ax: Axes | None, title: str) -> dict[str, Any]:
    has_curves = "curve_type" in ds and len(long_axes(ds)) > 1
    return {
        "ax": ax,
        "title": title,
        "status": "attractors_status",
        "overlay": draw_curves if has_curves else None,
    }


def _with_escapes(ds: xr.Dataset) -> xr.Dataset:
    """An escape is a known fate, so the attractors that the other starts reach are shown."""
    status, codes = ds.attractors_status, flag_codes(ds.attractors_status.attrs)
    escapes = status.isin([codes[name] for name in _ESCAPES])
    found = next(ds[name] for name in ("attractor_type", "attractor_max", "attractor_period") if name in ds)
    first = found.isel(attractor=0, state=0, missing_dims="ignore", drop=True)
    escapes &= first.notnull() if found.dtype.kind == "f" else first > 0
    return ds.assign(
        _escapes=escapes, attractors_status=status.copy(data=np.where(escapes, codes["ok"], status))
    )


def _greatest(values: xr.DataArray) -> xr.DataArray:
    return values.reduce(np.fmax.reduce, "attractor")


def _survivors_in_words(signs: np.ndarray, names: np.ndarray) -> str:
    """`signs` is ``(attractor, state)``: 1 for a survivor, 0 for none, and -1 in an empty slot."""
    rows = sorted({tuple(row) for row in signs.tolist() if row[0] >= 0}, reverse=True)
    groups = [", ".join(names[np.array(row, bool)]) for row in rows]
    written = [f"({group})" if len(groups) > 1 and ", " in group else group or "none" for group in groups]
    return " or ".join(written) or "no attractor"


def _initial_axes(ds: xr.Dataset) -> list[str]:
    return [str(name) for name in ds.basin.dims if name not in grid_axes(ds) and ds.sizes[name] > 1]


def _mark_equilibria(ax: Axes, cell: xr.Dataset) -> None:
    is_equilibrium = cell.attractor_type.values == flag_codes(cell.attractor_type.attrs)["equilibrium"]
    x, y = cell.attractor_state.sel(state=long_axes(cell)).values[is_equilibrium].T
    if x.size:
        ax.plot(x, y, "o", color=INK, markersize=5, label="stable equilibrium")
