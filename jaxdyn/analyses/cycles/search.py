"""Carries cycles along the lines of a lattice until no new one turns up."""

from typing import NamedTuple

import numpy as np

from jaxdyn.analyses.cycles.births import born, doubled, ellipses
from jaxdyn.analyses.cycles.findings import Findings, Status
from jaxdyn.analyses.cycles.lattice import Lattice
from jaxdyn.analyses.cycles.newton import corrected, is_resolved, replaced, solved
from jaxdyn.analyses.cycles.orbits import Orbits
from jaxdyn.analyses.cycles.pieces import Pieces, kept_their_side, landed
from jaxdyn.analyses.cycles.problems import Problem
from jaxdyn.analyses.cycles.special import (
    Kind,
    coincide,
    distinct,
    labelled,
    losses_of_stability,
    split_at_folds,
)
from jaxdyn.analyses.cycles.tracing import End, Trace, Tracer, remaining_drift

_MOST_ROUNDS = 24
_MOST_DOUBLINGS = 3
# Errors of the trivial multiplier: above the first a cycle is solved again, above the second flagged.
_DOUBTFUL, _INACCURATE = 1e-6, 1e-4


class HopfPoints(NamedTuple):
    """`speed` is how fast the eigenvalues cross the imaginary axis, for every parameter."""

    parameters: np.ndarray
    states: np.ndarray
    omega: np.ndarray
    speed: np.ndarray


class Search:
    """Finds the cycles at the nodes of `findings.lattice`, which holds those of `probes`.

    Branches are followed across the tracer's whole lattice, so that a block of the grid sees all
    that lies on its lines. Every line of the first axis is followed, and of each later axis, those
    that pass through the probes' ticks on the earlier ones.
    """

    def __init__(self, problem: Problem, tracer: Tracer, probes: Lattice, findings: Findings) -> None:
        self.problem, self.tracer, self.probes, self.findings = problem, tracer, probes, findings
        self.lattice = findings.lattice
        self.axes = list(self.lattice.ticks)
        self.special = findings.cycles[:0]

    def run(self, hopf: HopfPoints) -> None:
        """A branch from a Hopf point often passes the probes' cycles, so those wait for a round."""
        points = self._on_lines(hopf)
        starts = points[:0] if len(points) else self._untraced()
        for _ in range(_MOST_ROUNDS):
            if not len(points) and not len(starts):
                return
            points, starts = self._round(points, starts), self._untraced()
        self.findings.flag(self.lattice.node(starts.frame.parameters), Status.TOO_MANY_CYCLES)

    def _is_on_line(self, parameters: np.ndarray, axis: int) -> np.ndarray:
        place = self.axes.index(axis)
        return self.probes.holds(parameters, self.axes[:place]) & self.lattice.holds(
            parameters, self.axes[place + 1 :]
        )

    def _along(self, orbits: Orbits, axis: int) -> Orbits:
        return orbits.freed(0, axis, self.tracer.lattice.span(axis))

    def _on_lines(self, hopf: HopfPoints) -> Orbits:
        parts = [self.special[:0]]
        pull = np.abs([hopf.speed[axis] * self.tracer.lattice.span(axis) for axis in self.axes])
        for axis, along in zip(self.axes, pull, strict=True):
            # A line that runs along the Hopf curve has no branch that starts there.
            chosen = self._is_on_line(hopf.parameters, axis) & (along > 1e-6 * pull.max(axis=0))
            if chosen.any():
                states, parameters = hopf.states[:, chosen], hopf.parameters[:, chosen]
                parts.append(
                    self._along(
                        ellipses(self.problem.system, states, parameters, 1j * hopf.omega[chosen]), axis
                    )
                )
        return Orbits.joined(parts)

    def _untraced(self) -> Orbits:
        """One cycle of each line that no branch along it has passed, heading both ways."""
        found, parts = self.findings, [self.special[:0]]
        parameters = found.cycles.frame.parameters
        for axis, traced in zip(self.axes, found.traced, strict=True):
            due = np.flatnonzero(~traced & self._is_on_line(parameters, axis))
            due = due[np.unique(self.lattice.node(parameters[:, due], without=axis), return_index=True)[1]]
            traced[due] = True
            parts.append(self._along(found.cycles[due], axis))
        starts, converged = corrected(self.problem, Orbits.joined(parts).pinned(), 6)
        return starts[converged].both_ways()

    def _round(self, points: Orbits, starts: Orbits) -> Orbits:
        """Follow the branches from bifurcation points and from cycles. Returns the next such points."""
        coarse = self.tracer.problem
        births = born(coarse, points)
        trace = self.tracer.trace(Orbits.joined([births.first, starts]))
        pieces, folds = split_at_folds(coarse, trace.pieces)
        self._land(Pieces.joined([births.pieces, pieces]))
        self._flag_near(Orbits.joined([points, folds]), 0, 0, Status.NEAR_BIFURCATION)
        self._flag_near(births.failed, 0.05, 0.05, Status.BRANCH_LOST)
        self._flag_ends(trace)
        doublings = losses_of_stability(coarse, trace.pieces, Kind.PERIOD_DOUBLING)
        known = self.special[self.special.facts.label == Kind.PERIOD_DOUBLING]
        is_new = ~coincide(known, doublings, Kind.PERIOD_DOUBLING, self.tracer.lattice).any(axis=0)
        doublings = doublings[is_new & distinct(doublings, Kind.PERIOD_DOUBLING, self.tracer.lattice)]
        loops = labelled(trace.last[trace.ends == End.LINGERING], Kind.HOMOCLINIC)
        tori = losses_of_stability(coarse, trace.pieces, Kind.TORUS)
        self.special = Orbits.joined([self.special, folds, doublings, tori, loops])
        doublings = doublings[doublings.facts.doublings < _MOST_DOUBLINGS]
        return doubled(coarse, doublings) if len(doublings) else doublings

    def _land(self, pieces: Pieces) -> None:
        landings = landed(self.problem, pieces, self.lattice)
        is_good = landings.converged & kept_their_side(pieces, landings)
        self.findings.flag(
            self.lattice.node(landings.orbits.frame.parameters[:, ~is_good]), Status.NOT_CONVERGED
        )
        self.findings.add(landings.orbits[is_good])

    def _flag_ends(self, trace: Trace) -> None:
        lingering, lost = trace.last[trace.ends == End.LINGERING], trace.last[trace.ends == End.LOST]
        remainder = np.minimum(remaining_drift(lingering), 1e-3)
        self._flag_near(lingering, remainder, remainder, Status.NEAR_BIFURCATION)
        ahead = 20 * lost.tangent.drift[0]
        self._flag_near(lost, np.maximum(-ahead, 0), np.maximum(ahead, 0), Status.BRANCH_LOST)

    def _flag_near(
        self, orbits: Orbits, below: float | np.ndarray, above: float | np.ndarray, cause: Status
    ) -> None:
        """Flag the nodes within so many spans, and those that rounding cannot tell from the orbit's place."""
        span = orbits.frame.span[0]
        rounding = 1e-9 * np.abs(orbits.position[0]) + 1e-11 * span
        self.findings.flag(
            self.lattice.nodes_near(orbits, below * span + rounding, above * span + rounding), cause
        )

    def finish(self, wanted: np.ndarray) -> None:
        """Keep the cycles of the wanted nodes, improve the doubtful ones, and flag what remains."""
        found = self.findings
        found.keep(np.isin(found.node, wanted))
        is_doubtful = found.cycles.facts.error > _DOUBTFUL
        better, converged = solved(self.problem.tightened(), found.cycles[is_doubtful].pinned())
        is_doubtful[is_doubtful] = converged
        found.cycles = cycles = replaced(found.cycles, is_doubtful, better[converged])
        is_accurate = (cycles.facts.error < _INACCURATE) & is_resolved(self.problem, cycles)
        found.flag(found.node[~is_accurate], Status.INACCURATE)
        has_doubled = np.any(
            (cycles.facts.multipliers.real < -1) & (cycles.facts.multipliers.imag == 0), axis=0
        )
        found.flag(
            found.node[has_doubled & (cycles.facts.doublings >= _MOST_DOUBLINGS)], Status.TOO_MANY_CYCLES
        )
