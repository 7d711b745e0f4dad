"""Says how far the trajectories went."""

import xarray as xr

from jaxdyn.report.counting import counted, flag_lines
from jaxdyn.views import cell_count, grid_axes

_HINTS = {
    "left_bounds": "They were followed outside the bounds too.",
    "diverged": "They blow up, and are NaN from then on.",
    "out_of_steps": "Raise max_steps, or use the implicit solver if the model is stiff.",
    "solver_failed": "The field is undefined or singular where they stop.",
}


def summary(ds: xr.Dataset) -> list[str]:
    lines = [f"{counted(cell_count(ds), 'trajectory', 'trajectories')} to time {ds.time.values[-1]:g}"]
    if not grid_axes(ds) and "trajectory" in ds:
        last = zip(ds.state.values, ds.trajectory.isel(time=-1).values, strict=True)
        lines.append("  ends at " + ", ".join(f"{name} = {value:.6g}" for name, value in last))
    return lines + flag_lines(ds, "simulate_status", _HINTS)
