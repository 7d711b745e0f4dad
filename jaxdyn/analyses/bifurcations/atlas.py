"""Grows the curves of every slice from points on them, each curve once."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from jaxdyn.analyses.bifurcations.newton import correct, guesses, in_window
from jaxdyn.analyses.bifurcations.paths import covers, subdivided, with_grid_crossings
from jaxdyn.analyses.bifurcations.points import Points
from jaxdyn.analyses.bifurcations.space import Space
from jaxdyn.analyses.bifurcations.special_points import Special, distinct, special_points
from jaxdyn.analyses.bifurcations.tracing import trace_through
from jaxdyn.numerics.bifurcations.algebra import Singular, unit
from jaxdyn.numerics.bifurcations.extended import Kind

#: A batch costs little more than one path, so several seeds of a slice are traced at once.
_SEEDS_AT_ONCE = 6
#: In spans: the longest segment of a curve, and how far from a special point other curves are sought.
_LONGEST_SEGMENT, _ASIDE = 0.01, 2e-3
#: A special point leads to a curve, whose special points lead to others.
_MOST_GENERATIONS = 5


class Atlas:
    """The curves and special points found so far, in a space with two free parameters."""

    def __init__(self, space: Space) -> None:
        self.space = space
        #: By kind and slice. They run a little past the bounds, and Hopf curves past their ends.
        self.curves: dict[Kind, dict[int, list[Points]]] = {kind: defaultdict(list) for kind in space.kinds}
        self._special: dict[int, list[Special]] = defaultdict(list)

    def extend(self, seeds: Mapping[Kind, Points]) -> None:
        """Add the curves through these points, and those that branch from their special points."""
        seeds = {kind: self._solved(kind, points) for kind, points in seeds.items()}
        for _ in range(_MOST_GENERATIONS):
            found = []
            for kind in self.space.kinds:
                if curves := self._grow(kind, seeds[kind]):
                    found += special_points(self.space, kind, Points.numbered(curves))
            for special in found:
                self._special[self._slice(special.point)].append(special)
            if not found:
                break
            seeds = self._beside(np.concatenate([special.point.z for special in found]))

    def special_points(self) -> list[Special]:
        return [
            special
            for number, found in sorted(self._special.items())
            for special in distinct(self.space, found, self.curves[Kind.FOLD][number])
        ]

    def _grow(self, kind: Kind, seeds: Points) -> list[Points]:
        added = []
        while len(seeds := seeds[~self._is_covered(kind, seeds.z)]):
            slices = self.space.slice_of(seeds.z)
            is_chosen = np.zeros(len(seeds), bool)
            for number in np.unique(slices):
                rows = np.flatnonzero(slices == number)
                is_chosen[rows[np.linspace(0, len(rows) - 1, _SEEDS_AT_ONCE).astype(int)]] = True
            added += self._adopt(kind, trace_through(self.space, kind, seeds[is_chosen]))
            seeds = seeds[~is_chosen]
        return added

    def _adopt(self, kind: Kind, traced: list[Points]) -> list[Points]:
        """Fill in and keep those of the traced paths that are new, the longest of a slice first."""
        space, added = self.space, []
        traced = [path for path in traced if not _is_line_of_equilibria(space, path)]
        traced = sorted(traced, key=lambda path: -space.distance(path.z[1:], path.z[:-1]).sum().round(6))
        while traced := self._new_among(kind, traced):
            first = np.unique([self._slice(path) for path in traced], return_index=True)[1].tolist()
            paths = subdivided(space, kind, Points.numbered([traced[i] for i in first]), _LONGEST_SEGMENT)
            for curve in with_grid_crossings(space, kind, paths).split():
                self.curves[kind][self._slice(curve)].append(curve)
                added.append(curve)
            traced = [path for index, path in enumerate(traced) if index not in first]
        return added

    def _new_among(self, kind: Kind, traced: list[Points]) -> list[Points]:
        """The paths that mostly lie on no known curve."""
        if not traced:
            return []
        paths = Points.numbered(traced)
        paths = in_window(self.space, kind, paths)
        votes = np.bincount(paths.path, np.where(self._is_covered(kind, paths.z), -1, 1), len(traced))
        return [path for path, vote in zip(traced, votes, strict=True) if vote > 0]

    def _is_covered(self, kind: Kind, z: np.ndarray) -> np.ndarray:
        is_covered, slices = np.zeros(len(z), bool), self.space.slice_of(z)
        for number in np.unique(slices).tolist():
            for curve in self.curves[kind][number]:
                rows = np.flatnonzero((slices == number) & ~is_covered)
                is_covered[rows] = covers(self.space, curve, z[rows])
        return is_covered

    def _solved(self, kind: Kind, points: Points) -> Points:
        """A grid line that touches a fold curve sees a branch point. In the plane there is none."""
        if kind is not Kind.BRANCH_POINT or not len(points):
            return points
        normals = np.zeros((len(points), 1, self.space.width))
        normals[np.arange(len(points)), 0, self.space.n + self._held_axis(points)] = 1
        solved = correct(self.space, kind, points, normals, reach=_ASIDE)
        return in_window(self.space, kind, solved)

    def _held_axis(self, points: Points) -> np.ndarray:
        """The free axis on whose grid lines the points lie."""
        position = self.space.position(points.z)[:, list(self.space.free)]
        return np.array(self.space.free)[np.abs(position - position.round()).argmin(axis=1)]

    def _beside(self, z: np.ndarray) -> dict[Kind, Points]:
        """Points of any kind a short way off special points, along the null vector or an axis."""
        space, span = self.space, self.space.span(z)
        directions = np.zeros((3, *z.shape))
        for part in space.parts(len(z)):
            local = space.local(z[part])
            directions[0, part, : space.n] = Singular(local.jacobian).right * local.state_size
        directions[1:] = np.eye(space.width)[space.variables[-2:], None]
        headings = unit(np.concatenate([directions, -directions]) / span)
        starts, normals = (z + _ASIDE * headings * span).reshape(-1, space.width), headings / span
        seeds = {}
        for kind in space.kinds:
            start = guesses(space, kind, starts)
            solved = correct(
                space, kind, start, normals.reshape(-1, 1, space.width), reach=0.05, iterations=8
            )
            seeds[kind] = in_window(space, kind, solved)
        return seeds

    def _slice(self, points: Points) -> int:
        return int(self.space.slice_of(points.z[:1])[0])


def _is_line_of_equilibria(space: Space, path: Points) -> bool:
    """Such a line solves a fold's system all along, at one value of the parameters."""
    extent = np.ptp(path.z, axis=0) / space.span(path.z[:1])[0]
    return bool(extent[space.n :].max() < 1e-7 * extent.max())
