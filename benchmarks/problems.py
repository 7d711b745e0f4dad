"""Grids whose exact counts are known, with hand-written Jacobians for the peers."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import jax.numpy as jnp
import numba
import numpy as np

import jaxdyn as jd
from jaxdyn.analyses.bounds import bounds_at
from jaxdyn.grid import Grid
from jaxdyn.numerics.system import System

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from equilibria_oracles import leafhopper_counts


@dataclass(frozen=True)
class Problem:
    title: str
    model: jd.Model
    window: dict[str, tuple[float, float]]
    linearize: Callable
    #: Each cell's number of equilibria, and whether it is within rounding of a bifurcation.
    truth: Callable

    def grid(self, side: int) -> dict[str, np.ndarray]:
        return {name: np.linspace(*ends, side) for name, ends in self.window.items()}

    def peer_inputs(self, grid: dict[str, np.ndarray]) -> list[np.ndarray]:
        """Parameters, lower bounds and upper bounds, with a row for each cell."""
        cells = Grid.of(self.model.parameters, grid)
        parameters = cells.values_in(cells.whole)
        return [
            np.ascontiguousarray(part.T) for part in (parameters, *bounds_at(System(self.model), parameters))
        ]


@numba.njit(inline="always", error_model="numpy")
def _leafhopper(x, p, rates, jacobian):
    eggs, insects, mites = x[0], x[1], x[2]
    r1, r2, alpha, kappa1, kappa2, a, c, m = p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7]
    inverse = 1 / (a + insects)
    intake, slope = m * insects * inverse, m * a * mites * inverse**2
    rates[0] = r1 * insects - alpha * eggs
    rates[1] = alpha * eggs - kappa1 * insects**2 - intake * mites
    rates[2] = (r2 - kappa2 * mites + c * intake) * mites
    jacobian[0, 0], jacobian[0, 1], jacobian[0, 2] = -alpha, r1, 0.0
    jacobian[1, 0], jacobian[1, 1], jacobian[1, 2] = alpha, -2 * kappa1 * insects - slope, -intake
    jacobian[2, 0], jacobian[2, 1], jacobian[2, 2] = 0.0, c * slope, r2 - 2 * kappa2 * mites + c * intake


def _leafhopper_truth(grid):
    interior, is_at_bifurcation = leafhopper_counts(jd.models.leafhopper, grid)
    return interior + 3, is_at_bifurcation


def _crossings(curve: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """How often a finely sampled curve takes each level, from its turning points."""
    turns = np.flatnonzero(np.diff(np.sign(np.diff(curve)))) + 1
    values = curve[[0, *turns, -1]]
    return (np.diff(np.sign(values[:, None] - levels), axis=0) != 0).sum(axis=0)


def _gates(v, xp):
    return 0.5 * (1 + xp.tanh((v + 0.01) / 0.15)), 0.5 * (1 + xp.tanh((v - 0.1) / 0.145))


def _morris_lecar_field(state, p):
    v, w = state
    calcium, potassium = _gates(v, jnp)
    return (
        p.current - 0.5 * (v + 0.5) - 2 * w * (v + 0.7) - p.gca * calcium * (v - 1),
        (potassium - w) * jnp.cosh((v - 0.1) / 0.29) / 3,
    )


@numba.njit(inline="always", error_model="numpy")
def _morris_lecar(x, p, rates, jacobian):
    v, w, gca, current = x[0], x[1], p[0], p[1]
    calcium, potassium = 0.5 * (1 + np.tanh((v + 0.01) / 0.15)), 0.5 * (1 + np.tanh((v - 0.1) / 0.145))
    growth = np.exp((v - 0.1) / 0.29)
    speed, speed_slope = (growth + 1 / growth) / 6, (growth - 1 / growth) / (6 * 0.29)
    rates[0] = current - 0.5 * (v + 0.5) - 2 * w * (v + 0.7) - gca * calcium * (v - 1)
    rates[1] = (potassium - w) * speed
    jacobian[0, 0] = -0.5 - 2 * w - gca * calcium * (1 + 2 * (1 - calcium) * (v - 1) / 0.15)
    jacobian[0, 1] = -2 * (v + 0.7)
    jacobian[1, 0] = 2 * potassium * (1 - potassium) / 0.145 * speed + (potassium - w) * speed_slope
    jacobian[1, 1] = -speed


def _morris_lecar_truth(grid):
    v = np.linspace(-1, 1, 400_001)
    calcium, potassium = _gates(v, np)
    leak = 0.5 * (v + 0.5) + 2 * potassium * (v + 0.7)
    counts = np.array([_crossings(leak + gca * calcium * (v - 1), grid["current"]) for gca in grid["gca"]])
    return counts, np.zeros(counts.shape, bool)


_STAGES = 7


def _loop_field(x, p):
    """A chain of saturating stages, whose last one drives the first cooperatively."""
    return jnp.append(p.basal + p.gain * x[-1] ** 2 / (1 + x[-1] ** 2), 8 * x[:-1] / (8 + x[:-1])) - x


@numba.njit(inline="always", error_model="numpy")
def _loop(x, p, rates, jacobian):
    last = x[_STAGES - 1]
    inverse = 1 / (1 + last**2)
    for row in range(_STAGES):
        for column in range(_STAGES):
            jacobian[row, column] = -1.0 if row == column else 0.0
    rates[0] = p[1] + p[0] * last**2 * inverse - x[0]
    jacobian[0, _STAGES - 1] = 2 * p[0] * last * inverse**2
    for stage in range(1, _STAGES):
        share = 8 / (8 + x[stage - 1])
        rates[stage] = x[stage - 1] * share - x[stage]
        jacobian[stage, stage - 1] = share**2


def _loop_truth(grid):
    first = np.linspace(0, 10, 400_001)
    last = first / (1 + (_STAGES - 1) * first / 8)
    counts = np.array(
        [_crossings(first - gain * last**2 / (1 + last**2), grid["basal"]) for gain in grid["gain"]]
    )
    return counts, np.zeros(counts.shape, bool)


LEAFHOPPER = Problem(
    "leafhopper: 3 states, rational",
    jd.models.leafhopper,
    {"kappa1": (10, 30), "kappa2": (0.02, 0.03)},
    _leafhopper,
    _leafhopper_truth,
)
MORRIS_LECAR = Problem(
    "Morris–Lecar: 2 states, transcendental",
    jd.Model(_morris_lecar_field, {"v": (-1, 1), "w": (0, 1)}, {"gca": 1, "current": 0}),
    {"gca": (0.5, 1.6), "current": (-0.15, 0.2)},
    _morris_lecar,
    _morris_lecar_truth,
)
FEEDBACK_LOOP = Problem(
    "feedback loop: 7 states",
    jd.Model(_loop_field, {f"x{stage}": (0, 10) for stage in range(_STAGES)}, {"gain": 5, "basal": 0.01}),
    {"gain": (2, 9), "basal": (0.001, 0.15)},
    _loop,
    _loop_truth,
)
