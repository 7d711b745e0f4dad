"""Says which attractors the cells have."""

import numpy as np
import xarray as xr

from jaxdyn.report.counting import count_codes, flag_lines, share_line
from jaxdyn.schema import flag_codes
from jaxdyn.views import cell_count, grid_axes

_WORDS = {
    "equilibrium": ("equilibrium", "equilibria"),
    "cycle": ("cycle", "cycles"),
    "quasiperiodic": ("torus", "tori"),
    "chaotic": ("chaos", "chaotic attractors"),
}
_BASE = 2**8
_HINTS = {
    "not_settled": "Some starts were still on their way: raise max_steps.",
    "diverged": "Some starts run off to infinity.",
    "left_bounds": "Some starts end outside the bounds: widen them if an attractor may lie there.",
    "solver_failed": "The field is undefined or singular where some starts go.",
    "not_isolated": "Some starts end in a family of equilibria or closed orbits: is a quantity conserved?",
    "invalid_bounds": "The bounds are reversed or undefined there.",
}


def summary(ds: xr.Dataset) -> list[str]:
    lines = ["Attractors"]
    if not grid_axes(ds) and {"attractor_type", "basin_fraction"} <= set(ds):
        for slot in np.flatnonzero(ds.attractor_type.values):
            share = 100 * float(ds.basin_fraction[slot])
            lines.append(f"  {share:5.1f} %  of the starts: {attractor_in_words(ds.isel(attractor=slot))}")
    elif "attractor_type" in ds:
        counts = count_codes(ds, lambda block: regime_codes(block).values[block.attractors_status.values > 0])
        lines += [
            share_line(count, cell_count(ds), regime_in_words(code)) for code, count in counts.most_common()
        ]
    return lines + flag_lines(ds, "attractors_status", _HINTS)


def regime_codes(ds: xr.Dataset) -> xr.DataArray:
    """One integer a cell that tells how many attractors of each type it has."""
    types = ds.attractor_type.compute()
    codes = flag_codes(types.attrs)
    counts = [(types == codes[name]).sum("attractor").clip(max=_BASE - 1) for name in _WORDS]
    return sum((count * _BASE**place for place, count in enumerate(counts[1:], 1)), counts[0])


def regime_in_words(code: int) -> str:
    counts = [code // _BASE**place % _BASE for place in range(len(_WORDS))]
    parts = [
        one if count == 1 else f"{count} {several}"
        for count, (one, several) in zip(counts, _WORDS.values(), strict=True)
        if count
    ]
    return " + ".join(parts) or "no attractor"


def attractor_in_words(attractor: xr.Dataset) -> str:
    """One slot of one cell."""
    codes = flag_codes(attractor.attractor_type.attrs)
    name = next(name for name in _WORDS if codes[name] == attractor.attractor_type)
    if name == "equilibrium" and "attractor_state" in attractor:
        return f"equilibrium at ({', '.join(f'{value:.3g}' for value in attractor.attractor_state.values)})"
    if name == "cycle" and "attractor_period" in attractor:
        return f"cycle of period {float(attractor.attractor_period):.4g}"
    if name == "chaotic" and "attractor_lyapunov" in attractor:
        return f"chaos with exponent {float(attractor.attractor_lyapunov):.3g}"
    return _WORDS[name][0]
