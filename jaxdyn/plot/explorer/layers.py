"""The maps between which the page switches, with the categories and colours of the printed figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex

from jaxdyn.plot.attractor_maps import attractor_categories
from jaxdyn.plot.cycle_maps import cycle_categories
from jaxdyn.plot.maps import Categories, flag_looks
from jaxdyn.plot.region_maps import region_categories
from jaxdyn.plot.style import FILLS, NOTHING, fills

Layer = dict[str, Any]

#: The largest value among a cell's slots: the title, the analysis, and the words for a cell without any.
_LARGEST = {
    "attractor_period": ("Longest period of an attractor", "attractors", "no stable cycle"),
    "attractor_lyapunov": ("Largest Lyapunov exponent", "attractors", "no attractor"),
    "cycle_period": ("Longest period of a cycle", "cycles", "no cycle"),
}
_CERTIFIED = Categories(
    lambda ds: ds.certified,
    lambda code: "count proved" if code else "count not proved",
    lambda code: FILLS[0] if code else NOTHING,
)


def layers(ds: xr.Dataset) -> list[Layer]:
    """Each has legend entries, each cell's entry, and perhaps numbers for the cells that have none."""
    return [*_category_layers(ds), *_number_layers(ds)]


def _category_layers(ds: xr.Dataset) -> Iterator[Layer]:
    if "n_equilibria" in ds or "n_interior" in ds:
        yield _categorised(ds, "Equilibria", "equilibria", region_categories(ds, "count"))
    if "n_stable" in ds or "n_stable_interior" in ds:
        yield _categorised(ds, "Stable equilibria", "equilibria", region_categories(ds, "stability"))
    if "attractor_type" in ds:
        yield _categorised(ds, "Attractors", "attractors", attractor_categories(ds))
    if "n_cycles" in ds:
        yield _categorised(ds, "Cycles", "cycles", cycle_categories(ds))
    if "certified" in ds:
        yield _categorised(ds, "Certified", "equilibria", _CERTIFIED)


def _number_layers(ds: xr.Dataset) -> Iterator[Layer]:
    if "eigenvalue_real" in ds:
        leading = np.fmin.reduce(ds.eigenvalue_real.values[..., 0], axis=-1, initial=np.nan)
        title = "Leading real part of the most stable equilibrium"
        yield _numbered(ds, leading, title, "equilibria", "no equilibrium")
    for name, words in _LARGEST.items():
        if name in ds and np.isfinite(ds[name]).any():
            yield _numbered(ds, np.fmax.reduce(ds[name].values, axis=-1), *words)


def _categorised(ds: xr.Dataset, title: str, analysis: str, categories: Categories) -> Layer:
    codes = categories.codes(ds).values.astype(int)
    flags = _flags(ds, analysis)
    present = np.unique(codes[~_any_flag(flags, codes.shape)]).tolist()
    colours = map(categories.colour, present) if categories.colour else fills(len(present))
    kinds = {
        (categories.describe(code), to_hex(colour)): codes == code
        for code, colour in zip(present, colours, strict=True)
    }
    return _layer(title, kinds | flags, codes.shape)


def _numbered(ds: xr.Dataset, numbers: np.ndarray, title: str, analysis: str, missing: str) -> Layer:
    flags = _flags(ds, analysis)
    is_flagged = _any_flag(flags, numbers.shape)
    is_shown = np.isfinite(numbers) & ~is_flagged
    layer = _layer(title, {(missing, NOTHING): ~is_shown & ~is_flagged} | flags, numbers.shape)
    # A few extreme cells, as beside a homoclinic loop, would wash out the rest.
    low, high = np.quantile(numbers[is_shown], [0.01, 0.99]).tolist() if is_shown.any() else (0, 1)
    return layer | {"numbers": {"values": np.where(is_shown, numbers, np.nan), "low": low, "high": high}}


def _flags(ds: xr.Dataset, analysis: str) -> dict[tuple[str, str], np.ndarray]:
    status = ds.get(f"{analysis}_status")
    if status is None:
        return {}
    return {look[:2]: status.values == code for code, look in flag_looks(status.attrs).items()}


def _any_flag(flags: dict[tuple[str, str], np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    return np.any([np.zeros(shape, bool), *flags.values()], axis=0)


def _layer(title: str, kinds: dict[tuple[str, str], np.ndarray], shape: tuple[int, ...]) -> Layer:
    """Later kinds cover earlier ones."""
    entries: list[dict[str, str]] = []
    categories = np.full(shape, np.nan)
    for (words, colour), where in kinds.items():
        if where.any():
            categories[where] = len(entries)
            entries.append({"words": words, "colour": colour})
    return {"title": title, "entries": entries, "categories": categories}
