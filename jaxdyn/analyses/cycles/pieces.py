"""The steps of traced branches: what lies on them at the ticks of a lattice, and where they bifurcate."""

from dataclasses import dataclass

import numpy as np

from jaxdyn.analyses.cycles.lattice import Lattice
from jaxdyn.analyses.cycles.meshes import crossing, cubic, remeshed
from jaxdyn.analyses.cycles.multipliers import Test, fold_test
from jaxdyn.analyses.cycles.newton import corrected, replaced, solved
from jaxdyn.analyses.cycles.orbits import Change, Orbits
from jaxdyn.analyses.cycles.problems import Problem
from jaxdyn.engine.threads import in_parallel

# A test function no larger than this at both ends of a piece is only noise.
_NOISE = 1e-9
_MOST_SECANT_STEPS = 14
# Few enough for their arrays to stay in the cache.
_GUESSES_AT_ONCE = 512


@dataclass(frozen=True)
class Pieces:
    """Cubic arcs between orbits with equally long meshes. Tangents are derivatives by the arc's fraction."""

    start: Orbits
    end: Orbits

    @classmethod
    def joined(cls, parts: list["Pieces"]) -> "Pieces":
        return cls(Orbits.joined([part.start for part in parts]), Orbits.joined([part.end for part in parts]))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: np.ndarray) -> "Pieces":
        return Pieces(self.start[which], self.end[which])

    def at(self, fraction: np.ndarray, *, with_tangent: bool = True) -> Orbits:
        terms = self.start.tangent, self.start.change_to(self.end), self.end.tangent

        def blend(*weights: np.ndarray) -> Change:
            parts = (self.start.scaled(term, weight) for term, weight in zip(terms, weights, strict=True))
            return Change(*(one + two + three for one, two, three in zip(*parts, strict=True)))

        t, rest = fraction, 1 - fraction
        moved = self.start.moved(blend(t * rest**2, t**2 * (3 - 2 * t), -(t**2) * rest))
        return (
            moved.heading(blend(rest * (1 - 3 * t), 6 * t * rest, t * (3 * t - 2))) if with_tangent else moved
        )

    def tested(self, test: Test) -> np.ndarray:
        return np.stack([test(self.start.facts.multipliers), test(self.end.facts.multipliers)])

    def changes_sign(self, test: Test) -> np.ndarray:
        values = self.tested(test)
        return ((values[0] < 0) != (values[1] < 0)) & (np.abs(values).max(axis=0) > _NOISE)


@dataclass(frozen=True)
class Landings:
    """Orbits at ticks, with the piece and the fraction of it from which each was solved."""

    orbits: Orbits
    converged: np.ndarray
    piece: np.ndarray
    fraction: np.ndarray


def landed(problem: Problem, pieces: Pieces, lattice: Lattice, which: int = 0) -> Landings:
    """Solve wherever the first (or second) free parameter passes a tick."""
    piece, fraction, tick = _crossings(pieces, lattice, which)

    def guessed(part: np.ndarray) -> Orbits:
        with np.errstate(all="ignore"):
            some = _placed_on(pieces[piece[part]].at(fraction[part], with_tangent=False), which, tick[part])
            return remeshed(some, problem.demand(some), problem.max_intervals) if len(some) else some

    parts = np.array_split(np.arange(len(piece)), len(piece) // _GUESSES_AT_ONCE + 1)
    guesses = Orbits.joined(in_parallel(guessed, parts))
    orbits, converged = solved(problem, guesses.pinned(which))
    if (again := ~converged).any():
        # Beside a fold or a Hopf point, only a guess that is on the branch itself is good enough.
        near, _ = solved(problem, pieces[piece[again]].at(fraction[again]))
        gap = (tick[again] - near.position[which]) / near.frame.span[which]
        near = near.moved(near.scaled(near.tangent, np.clip(gap / near.tangent.drift[which], -0.1, 0.1)))
        others, converged[again] = solved(problem, _placed_on(near, which, tick[again]).pinned(which))
        orbits = replaced(orbits, again, others)
    return Landings(_placed_on(orbits, which, tick), converged, piece, fraction)


def _placed_on(orbits: Orbits, which: int, values: np.ndarray) -> Orbits:
    position = orbits.position
    position[which] = values
    return orbits.placed(position)


def kept_their_side(pieces: Pieces, landings: Landings) -> np.ndarray:
    """False where Newton's method has slipped to the other cycle of a fold."""
    values = pieces.tested(fold_test)[:, landings.piece]
    is_clear = np.abs(values.sum(axis=0)) > np.maximum(0.999 * np.abs(values).sum(axis=0), 1e-5)
    return ~(is_clear & (values.sum(axis=0) * fold_test(landings.orbits.facts.multipliers) < 0))


def _crossings(pieces: Pieces, lattice: Lattice, which: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    start, end = pieces.start.position[which], pieces.end.position[which]
    first, last = (side.tangent.drift[which] * side.frame.span[which] for side in (pieces.start, pieces.end))
    arcs = cubic(np.zeros_like(start), first, end - start, last)
    # An arc that turns is taken in two parts.
    slopes = arcs[1:] * np.arange(1, 4)[:, None]
    turn = np.where(first * last < 0, crossing(slopes, np.zeros_like(start), np.ones_like(start)), 1.0)
    apex = np.where(turn < 1, start + turn * (arcs[1] + turn * (arcs[2] + turn * arcs[3])), end)
    free = np.tile(pieces.start.frame.free[which], 2)
    part, tick = lattice.between(free, np.concatenate([start, apex]), np.concatenate([apex, end]))
    is_second, piece = np.divmod(part, max(len(pieces), 1))
    arcs = arcs[:, piece]
    arcs[0] = start[piece] - tick
    return piece, crossing(arcs, turn[piece] * is_second, np.where(is_second, 1, turn[piece])), tick


def at_zero(problem: Problem, pieces: Pieces, test: Test) -> tuple[Orbits, np.ndarray, np.ndarray]:
    """On pieces over which `test` changes sign: the orbit where it vanishes, its fraction, and whether found.

    This is regula falsi in the Illinois form, which no jump of a multiplier can throw out of the piece.
    """
    bracket, values = np.repeat([[0.0], [1.0]], len(pieces), axis=1), pieces.tested(test)
    best, fraction = pieces.end, np.ones(len(pieces))
    is_due, is_found = np.ones(len(pieces), bool), np.zeros(len(pieces), bool)
    for _ in range(_MOST_SECANT_STEPS):
        if not is_due.any():
            break
        due = np.flatnonzero(is_due)
        (old, new), (at_old, at_new) = bracket[:, due], values[:, due]
        trial = new - at_new * (new - old) / (at_new - at_old)
        guesses = pieces[due].at(trial)
        orbits, converged = corrected(problem, guesses, 8)
        orbits = orbits.heading(orbits.scaled(orbits.tangent, guesses.norm(guesses.tangent)))
        value = test(orbits.facts.multipliers)
        has_crossed = value * at_new < 0
        bracket[:, due] = np.where(has_crossed, new, old), trial
        values[:, due] = np.where(has_crossed, at_new, at_old / 2), value
        is_due[due] = converged
        best, fraction[is_due], is_found[is_due] = (
            replaced(best, is_due, orbits[converged]),
            trial[converged],
            True,
        )
        is_due[due] &= (np.abs(trial - new) > 1e-6) & (np.abs(value) > 1e-3 * _NOISE)
    return best, fraction, is_found


def split(pieces: Pieces, middle: Orbits, fraction: np.ndarray) -> Pieces:
    """Each piece as two, which meet in an orbit that `at_zero` found."""

    def shortened(orbits: Orbits, factor: np.ndarray) -> Orbits:
        return orbits.heading(orbits.scaled(orbits.tangent, factor))

    before = Pieces(shortened(pieces.start, fraction), shortened(middle, fraction))
    after = Pieces(shortened(middle, 1 - fraction), shortened(pieces.end, 1 - fraction))
    return Pieces.joined([before, after])
