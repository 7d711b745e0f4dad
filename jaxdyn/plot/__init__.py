"""Figures of datasets. Each function takes a dataset and an optional ``ax``, and returns the Axes."""

from importlib import import_module
from typing import Any

# Imported on first use: each figure loads only what it needs.
_HOMES = {
    "amplitudes": "attractor_maps",
    "attractors": "attractor_maps",
    "basins": "attractor_maps",
    "branches": "branch_diagrams",
    "cycles": "cycle_maps",
    "elasticities": "sensitivity_maps",
    "fit": "fits",
    "periods": "attractor_maps",
    "persistence": "attractor_maps",
    "portrait": "portraits",
    "regions": "region_maps",
    "save": "saving",
    "sensitivities": "sensitivity_maps",
    "surfaces": "boundary_surfaces",
    "time_series": "trajectories",
    "zooms": "thin_regions",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
