"""Maps of how many equilibria there are, and how many are stable."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdyn.errors import unknown_name
from jaxdyn.plot.maps import Categories, category_map
from jaxdyn.plot.style import FILLS, NOTHING, figure_of, fills
from jaxdyn.report.equilibria import sound_cells
from jaxdyn.views import long_axes, require, thinned

#: For each kind of map: the count of all, the count of the interior ones, and what is counted.
_KINDS = {
    "count": ("n_equilibria", "n_interior", ""),
    "stability": ("n_stable", "n_stable_interior", "stable "),
}
#: Counts are int16, so a pair of them fits one code.
_BASE = 2**15
_SAMPLED_CELLS = 2**20


def regions(ds: xr.Dataset, ax: Axes | None = None, *, by: str = "count") -> Axes:
    """Map the number of equilibria, with the bifurcation curves on top if the dataset has them.

    Three axes give panels at a few values of the third; ``ds.isel`` chooses others. Flagged cells
    are marked, and with ``certify=True`` the cells whose count is not proved are hatched.

    Args:
        by: ``"count"`` for all equilibria, or ``"stability"`` for the stable ones.
    """
    categories = region_categories(ds, by)
    title = f"{_KINDS[by][2]}equilibria"
    return category_map(
        ds,
        **categories._asdict(),
        title=title,
        ax=ax,
        legend_title=title.capitalize() if categories.describe is _pair_in_words else None,
        status="equilibria_status",
        hatched=("count not certified", lambda part: part.certified == 0) if "certified" in ds else None,
        overlay=_draw_curves if "curve_type" in ds and len(long_axes(ds)) > 1 else None,
    )


def region_categories(ds: xr.Dataset, by: str) -> Categories:
    if by not in _KINDS:
        raise unknown_name("kind of region map", by, _KINDS)
    whole, interior, adjective = _KINDS[by]
    if interior not in getattr(ds, "data_vars", ()):
        require(ds, whole, "equilibria")
    on_bounds = _counts_on_bounds(ds, whole, interior) if whole in ds and interior in ds else []
    # A stable equilibrium on the bounds, such as extinction, matters even if it is there everywhere.
    if len(on_bounds) > 1 or (by == "stability" and any(on_bounds)):
        palette = chain(FILLS, cycle(fills(2 * len(FILLS))))
        return Categories(
            lambda part: part[interior].astype(int) * _BASE + (part[whole] - part[interior]),
            _pair_in_words,
            defaultdict(palette.__next__, {0: NOTHING}).__getitem__,
        )
    # Those on the bounds are the same everywhere, so the interior ones tell the regions apart.
    variable = interior if interior in ds and on_bounds != [0] else whole
    adjective += "interior " if variable == interior else ""
    return Categories(
        lambda part: part[variable],
        lambda count: f"{count or 'no'} {adjective}{'equilibria' if count > 1 else 'equilibrium'}",
        lambda count: FILLS[(count - 1) % len(FILLS)] if count else NOTHING,
    )


def standard_figures(ds: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    n_axes = len(long_axes(ds))
    # Over one axis the branch diagram says more.
    if n_axes == 0 or (n_axes == 1 and "equilibrium_state" in ds):
        return
    for suffix, by in (("", "count"), ("stability", "stability")):
        if any(variable in ds for variable in _KINDS[by][:2]):
            yield suffix, figure_of(regions(ds, by=by))


def _counts_on_bounds(ds: xr.Dataset, whole: str, interior: str) -> list[int]:
    axes = long_axes(ds)
    sample = thinned(ds, dict.fromkeys(axes, round(_SAMPLED_CELLS ** (1 / max(len(axes), 1)))))
    counts = (sample[whole] - sample[interior]).values[sound_cells(sample)]
    return np.flatnonzero(np.bincount(counts.clip(0))).tolist()


def _pair_in_words(code: int) -> str:
    interior, on_bounds = divmod(code, _BASE)
    if not on_bounds:
        return f"{interior} interior" if interior else "none"
    return f"{interior or 'no'} interior, {on_bounds} on the bounds"


def _draw_curves(ax: Axes, ds: xr.Dataset) -> None:
    from jaxdyn.plot.curves import draw_curves

    draw_curves(ax, ds)
