"""Sends trajectories on laps, packed into full batches for the solver that each needs."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxdyn.analyses.attractors.records import Cells, Walkers, orbit_size
from jaxdyn.analyses.attractors.starts import nearest_equilibrium
from jaxdyn.engine.devices import lanes_per_batch
from jaxdyn.engine.kernel import Kernel
from jaxdyn.engine.threads import in_batches
from jaxdyn.numerics.integration.laps import Course, Lap, run_laps
from jaxdyn.numerics.system import System

_run_laps = Kernel(run_laps)

_LANES = 512


@dataclass(frozen=True)
class Traveller:
    """`solvers` holds the first choice and, last, the one for stiff trajectories."""

    system: System
    solvers: tuple[Any, ...]
    rtol: float

    def laps(self, course: Course, is_stiff: np.ndarray, *, linearised: bool) -> Lap:
        width = lanes_per_batch(_LANES)
        groups = [(np.flatnonzero(~is_stiff), self.solvers[0]), (np.flatnonzero(is_stiff), self.solvers[-1])]
        parts: list[Lap] = []
        place = np.empty(len(is_stiff), int)
        for index, solver in groups:
            if index.size:
                # The lanes that fill up the last batch get no steps, and so cost nothing.
                filled = taken(course, np.pad(index, (0, -len(index) % width), "edge"))
                filled.budget[len(index) :] = 0
                place[index] = np.arange(len(index)) + (len(parts[0].turns) if parts else 0)
                kernel = partial(_run_laps, self.system, solver=solver, linearised=linearised)
                parts.append(in_batches(kernel, filled, width))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=-1).take(place, -1), *parts)


def taken(tree: Any, index: np.ndarray) -> Any:
    return jax.tree.map(lambda leaf: leaf.take(index, -1), tree)


def next_course(walkers: Walkers, cells: Cells, rtol: float, budget: Any) -> Course:
    """A lap whose tolerances and section suit the box of the last one. `cells` are the walkers' own."""
    size = orbit_size(walkers.low, walkers.high, cells.scale)
    speed = walkers.rate / size
    is_fastest = np.arange(len(size))[:, None] == np.abs(speed).argmax(axis=0)
    target, _, radius = nearest_equilibrium(cells, walkers.x, np.isfinite(cells.radius))
    # The error must be small against a small orbit, however far from 0 that lies.
    smallness = np.minimum((size / np.abs(walkers.x)).max(axis=0), 1)
    relative = np.maximum(rtol * smallness, min(rtol, 1e-14))
    normal = is_fastest * np.sign(speed) / size
    # A linear correction then leaves the square of this share of a step.
    landing = np.minimum(1e-5 * walkers.dt * np.abs(speed).max(axis=0), 1e-6)
    return Course(
        x=walkers.x,
        p=cells.p,
        dt=walkers.dt,
        rtol=relative,
        atol=0.01 * rtol * size,
        metric=1 / size,
        normal=normal,
        landing=landing + 1e-15 * np.abs(normal * walkers.x).sum(axis=0),
        reach=walkers.reach,
        returns=np.ones(len(walkers)),
        budget=np.full(len(walkers), budget, float),
        target=target,
        radius=radius * cells.scale,
        tangent=np.zeros_like(size),
    )


def moved(walkers: Walkers, lap: Lap) -> Walkers:
    """The walkers at the end of a lap."""
    lane = lap.lane
    # The last step of a lap that lands on its section is no guide to the next.
    dt = np.where(lap.returns > 0, walkers.dt, lane.dt)
    return Walkers(
        walkers.start, walkers.cell, lane.x, lane.rate, dt, lap.low, lap.high, walkers.reach, walkers.is_stiff
    )
