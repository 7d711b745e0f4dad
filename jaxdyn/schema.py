"""The dataset format: its version, its reserved names, and how variables and flags are described."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

FORMAT_VERSION = 1

# Those that can share a dataset, in the order in which they run.
ANALYSES = ("equilibria", "bifurcations", "sensitivities", "attractors", "cycles")

# An axis cannot take one of these names. Variables added later are checked when they are declared.
RESERVED_NAMES = frozenset(
    """
    state equilibrium mode parameter point curve_point attractor cycle cycle_mode wrt time
    n_equilibria n_interior n_stable equilibria_status attractors_status cycles_status certified
    equilibrium_state eigenvalue_real eigenvalue_imag equilibrium_type equilibrium_gradient
    curve_type curve_id curve_omega curve_l1 curve_parameters curve_state
    point_type point_omega point_l1 point_l2 point_a point_b point_c point_parameters point_state
    n_attractors attractor_type attractor_period attractor_lyapunov attractor_min attractor_max
    basin_fraction n_cycles cycle_period cycle_stable cycle_min cycle_max
    multiplier_real multiplier_imag trajectory
    """.split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Variable:
    """A variable with a value in every cell. `dims` are the dimensions that follow the grid's axes."""

    long_name: str
    dims: tuple[str, ...] = ()
    dtype: str = "float64"
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def empty(self) -> float:
        """What an unused slot, or a cell not yet computed, holds."""
        return np.nan if np.dtype(self.dtype).kind == "f" else 0


def flag_variable(long_name: str, flags: type[IntEnum], dims: tuple[str, ...] = ()) -> Variable:
    """A category in the CF convention. Its meanings are the members' names in lower case."""
    return Variable(
        long_name,
        dims,
        "int8",
        {
            "flag_values": np.array([flag.value for flag in flags], "int8"),
            "flag_meanings": " ".join(flag.name.lower() for flag in flags),
        },
    )


def flag_codes(attrs: Mapping[str, Any]) -> dict[str, int]:
    """Each meaning's code, from the attributes of a flag variable."""
    codes = np.atleast_1d(attrs["flag_values"]).tolist()
    return dict(zip(attrs["flag_meanings"].split(), codes, strict=True))
