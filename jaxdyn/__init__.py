"""Parameter sweeps of ODE models: what a system does, over a whole grid.

The names in ``__all__`` are the public interface. Every other module is private.
"""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

# Imported on first use, so that `jaxdyn --help` loads neither JAX nor xarray.
_HOMES = {
    "InputError": "errors",
    "JaxdynWarning": "errors",
    "Model": "model",
    "attractors": "analyses.attractors",
    "bifurcations": "analyses.bifurcations",
    "cycles": "analyses.cycles",
    "equilibria": "analyses.equilibria",
    "explore": "plot.explorer",
    "export_csv": "io.tables",
    "fit": "analyses.fit",
    "load_model": "io.sources",
    "locate": "analyses.locate",
    "open_dataset": "io.datasets",
    "optimize": "analyses.optimize",
    "orbit": "analyses.orbit",
    "portrait": "analyses.portrait",
    "sensitivities": "analyses.sensitivities",
    "simulate": "analyses.simulate",
    "sobol": "analyses.sobol",
    "sweep": "analyses.sweep",
}
_SUBPACKAGES = ("diff", "models", "plot")

__all__ = [*_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"jaxdyn.{name}")
    if name in _HOMES:
        return getattr(import_module(f"jaxdyn.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxdyn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
