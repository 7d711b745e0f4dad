"""Follows roots along grid lines, and solves for the bifurcations that they pass."""

from typing import NamedTuple

import numpy as np

from jaxdyn.analyses.bifurcations import indicators
from jaxdyn.analyses.bifurcations.newton import MOST_ITERATIONS, correct, free_directions, guesses, in_window
from jaxdyn.analyses.bifurcations.paths import subdivided
from jaxdyn.analyses.bifurcations.points import Points
from jaxdyn.analyses.bifurcations.scan import Probes
from jaxdyn.analyses.bifurcations.space import Space
from jaxdyn.analyses.bifurcations.tracing import is_escaping, trace
from jaxdyn.analyses.bifurcations.zeros import zeros_along
from jaxdyn.numerics.bifurcations.extended import Kind

_TESTS: list[indicators.Indicator] = [
    indicators.zero_eigenvalue,
    indicators.neutral_pair,
    indicators.two_crossings,
]
#: In spans: the spacing of the tests when there is one axis, and how far a guess may be off.
_FINEST, _REACH = 1 / 256, 0.05
#: A root this near to a bound, in sizes, has reached it. The field may be undefined beyond.
_TOUCH = 1e-6


class Crossings(NamedTuple):
    """The bifurcations of each kind, and for each probe whether a root reached or left the bounds."""

    points: dict[Kind, Points]
    meets_bounds: np.ndarray


def roots_of(space: Space, probes: Probes) -> tuple[np.ndarray, np.ndarray]:
    """Each root as a point z, and its probe."""
    owner, slot = np.nonzero(np.isfinite(probes.states[:, :, 0]))
    return np.column_stack([probes.states[owner, slot], values_at(space, probes.cell[owner])]), owner


def values_at(space: Space, cells: np.ndarray) -> np.ndarray:
    return np.column_stack([axis[index] for axis, index in zip(space.axes, cells.T, strict=True)])


def follow(space: Space, probes: Probes) -> Crossings:
    """Follow every root of each probe to its end, round any fold."""
    found: dict[Kind, list[Points]] = {
        kind: [Points.at(np.empty((0, space.width)), space.n)] for kind in space.kinds
    }
    meets_bounds = np.zeros(len(probes.axis), bool)
    z, owner = roots_of(space, probes)
    for axis in np.unique(probes.axis[owner]).tolist():
        line, chosen = space.freeing(axis), probes.axis[owner] == axis
        own = probes[owner[chosen]]
        paths = _branches(line, z[chosen], own)
        first, last = (paths[rows] for rows in paths.ends)
        touches = ((first.room < _TOUCH) != (last.room < _TOUCH)).any(axis=1)
        meets_bounds[owner[chosen][touches | ~last.is_valid | is_escaping(line, last)]] = True
        ends = Points.join([first[own.is_change], last[own.is_change]])
        for kind, points in _bifurcations_on(line, paths, ends).items():
            found[kind].append(points)
    return Crossings({kind: Points.join(parts) for kind, parts in found.items()}, meets_bounds)


def _branches(line: Space, z: np.ndarray, probes: Probes) -> Points:
    starts = Points.at(z, line.n)
    tangent = free_directions(line, Kind.EQUILIBRIUM, starts)[:, 0]
    tangent *= np.where(tangent[:, line.variables[-1]] * probes.reach < 0, -1, 1)[:, None]
    starts = starts.but(tangent=tangent, room=line.room(z), converged=np.ones(len(z), bool))
    box = np.sort(np.stack([z[:, line.n :], values_at(line, probes.target)], axis=1), axis=1)
    return trace(line, Kind.EQUILIBRIUM, starts, box)[0]


def _bifurcations_on(line: Space, paths: Points, ends: Points) -> dict[Kind, Points]:
    if len(line.axes) == 1:
        paths = subdivided(line, Kind.EQUILIBRIUM, paths, _FINEST)
    zeros, test, _ = zeros_along(line, Kind.EQUILIBRIUM, paths, _TESTS, tolerance=1e-2)
    # A branch stops short of a singular point that lies on a grid node, and shows no change of sign.
    real = np.concatenate([zeros.z[test != 1], ends.z[_is_nearly_singular(line, ends)]])
    # A seed of a curve need not be one of the degenerate points, to which convergence is slow.
    iterations = MOST_ITERATIONS if len(line.axes) == 1 else 8
    found = {}
    for kind in line.kinds:
        if len(z := zeros.z[test != 0] if kind is Kind.HOPF else real):
            points = correct(line, kind, guesses(line, kind, z), reach=_REACH, iterations=iterations)
            found[kind] = in_window(line, kind, points)
    return found


def _is_nearly_singular(line: Space, points: Points) -> np.ndarray:
    def nearly_singular(view: indicators.View) -> indicators.Reading:
        nearest = np.abs(view.others).min(axis=1)
        return nearest, view.local.is_finite & (nearest < 1e-5 * view.local.speed)

    return indicators.read(line, Kind.EQUILIBRIUM, points, [nearly_singular])[1][:, 0]
