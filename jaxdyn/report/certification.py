"""The summary of a certification: how many cells are proved, and why the others are not."""

import xarray as xr

from jaxdyn.report.counting import count_codes, counted, flag_lines, share
from jaxdyn.views import cell_count

_HINTS = {
    "budget": "Their proof ran out of boxes. Narrow the bounds, or raise the option max_boxes.",
    "singular_root": "An equilibrium there is singular to within rounding, as on a bifurcation curve.",
    "pole": "The field may be unbounded, or 0/0, within their bounds. Move the bounds away from that.",
    "infinite_bounds": "A proof needs finite bounds. Give them in the model, or with --bounds.",
    "not_smooth": "The field jumps, ends or has an infinite slope where an equilibrium may lie.",
    "root_near_bound": "An equilibrium lies within rounding of a bound. Widen the bounds a little.",
    "too_many_roots": "The proof met more equilibria than it keeps. Narrow the bounds.",
    "invalid_bounds": "A bound is NaN there, or the bounds leave no room.",
}


def summary(ds: xr.Dataset) -> list[str]:
    proved = count_codes(ds, lambda block: block.certified.values)[1]
    return [
        "Certification",
        f"  The counts are certified in {counted(proved, 'cell')} ({share(proved, cell_count(ds))}).",
        *flag_lines(ds, "certification_status", _HINTS),
    ]
