"""Turns a close return into a verdict, by Newton's method on the return map.

A cycle is accepted only with all multipliers inside the unit circle. Far from one, the steps are
damped so that they follow the slow drift of the returns: that carries a weak spiral to its end.
"""

from dataclasses import dataclass

import numpy as np

from jaxdyn.analyses.attractors.records import Cells, Fates, Kind, Status, Table, Walkers
from jaxdyn.analyses.attractors.resting import record_captures
from jaxdyn.analyses.attractors.starts import nearest_equilibrium
from jaxdyn.analyses.attractors.travel import Traveller, moved, next_course, taken
from jaxdyn.numerics.integration.laps import Course, Lap

# Long laps get few iterations: most are false returns, on a torus or in chaos.
_FEWEST_ITERATIONS, _MOST_ITERATIONS, _STEPS_FOR_ITERATIONS = 4, 100, 10_000
_MOST_RETURNS = 8
#: No step moves any point of the orbit by more than this share of its box.
_LONGEST_STEP = 0.2
# An orbit more unstable than this is left quickly by plain integration.
_LARGEST_MULTIPLIER = 1.5


@dataclass
class _Attempts(Table):
    position: np.ndarray
    budget: np.ndarray
    #: The close returns in one period. Past a period doubling there are two.
    returns: np.ndarray


@dataclass
class _ReturnMap:
    """The map at the start of a lap. Vectors on the section are ``(lane, state - 1)``, in `units`."""

    lap: Lap
    landing: np.ndarray
    period: np.ndarray
    #: ``(lane, state, state - 1)``: how the landing moves with the start.
    response: np.ndarray
    units: np.ndarray
    derivative: np.ndarray
    shift: np.ndarray
    period_gradient: np.ndarray
    swell: np.ndarray


def close_orbits(traveller: Traveller, walkers: Walkers, cells: Cells, steps: np.ndarray) -> Fates:
    """The fates of walkers that have just returned in `steps` steps. Where none is proved it stays open."""
    fates = Fates.open(*walkers.x.shape)
    attempts = _Attempts(np.arange(len(walkers)), 5.0 * steps + 500, np.ones(len(walkers)))
    allowed = _FEWEST_ITERATIONS + _STEPS_FOR_ITERATIONS // steps
    for iteration in range(1, _MOST_ITERATIONS):
        found, walkers, goes_on = _iterate(traveller, walkers, cells, attempts)
        fates[attempts.position] = found
        goes_on &= iteration < allowed[attempts.position]
        walkers, cells, attempts = walkers[goes_on], cells[goes_on], attempts[goes_on]
        if not len(walkers):
            break
    return fates


def _course(traveller: Traveller, walkers: Walkers, cells: Cells, attempts: _Attempts) -> Course:
    course = next_course(walkers, cells, traveller.rtol, attempts.budget * attempts.returns)
    return course._replace(returns=attempts.returns)


def _iterate(
    traveller: Traveller, walkers: Walkers, cells: Cells, attempts: _Attempts
) -> tuple[Fates, Walkers, np.ndarray]:
    """One Newton step: the fates that it proves, the walkers after it, and which of them go on."""
    course = _course(traveller, walkers, cells, attempts)
    here = _return_map(traveller, course, cells, walkers.is_stiff)
    is_sound = (here.lap.returns == course.returns) & np.isfinite(here.derivative).all(axis=(1, 2))
    is_sound &= np.isfinite(here.shift).all(axis=1) & (
        np.abs(here.period - here.lap.lane.t) < 1e-3 * course.dt
    )
    here.derivative[~is_sound], here.shift[~is_sound] = 0, 0
    leading = _leading_multiplier(here.derivative)
    modulus, margin = np.abs(leading), min(1e4 * traveller.rtol, 1e-2)
    step = _damped_step(here, modulus, margin)

    def size_of(vector: np.ndarray) -> np.ndarray:
        """Its effect on the state or on the period, whichever is more."""
        delay = np.abs((here.period_gradient * vector).sum(axis=1)) / here.period
        return np.maximum(np.abs(vector * here.units).max(axis=1), delay)

    tolerance = course.rtol.clip(traveller.rtol) * np.maximum(300, 10 / np.abs(1 - leading).clip(margin))
    is_neutral = is_sound & (np.abs(modulus - 1) < margin) & (size_of(here.shift) < margin)
    is_closed = is_sound & (size_of(step) < tolerance)
    is_stable = is_closed & (modulus < 1) & ~is_neutral
    fates = Fates.open(*walkers.x.shape)
    record_captures(fates, cells, here.lap.lane.x)
    _record_spirals(fates, is_sound, leading, course, here, cells)
    fates.decide(is_neutral, Status.NOT_ISOLATED)
    _record_cycles(fates, is_stable & (course.returns == 1), course, here, cells)

    is_real = np.abs(leading.imag) < margin
    flips = is_real & (leading.real < -1) & (course.returns < _MOST_RETURNS)
    drifts = (modulus < 1) | (is_real & (leading.real > 0) & ~is_closed) | flips
    goes_on = fates.is_open & is_sound & drifts & (modulus < _LARGEST_MULTIPLIER)
    # A closed orbit of several returns runs once more, and stops at the first that is exact.
    attempts.returns = np.select([is_stable, flips], [1, 2 * course.returns], course.returns)
    attempts.budget = np.where(is_stable, course.budget, attempts.budget)
    walkers = moved(walkers, here.lap)
    walkers.reach = np.where(is_stable, 30 * tolerance, walkers.reach)
    walkers.x, is_far = _stepped(here, np.where(flips[:, None], 0, step), cells)
    if (far := np.flatnonzero(goes_on & is_far)).size:
        # A long step leaves the slow manifold, and the fall back to it would hide the drift.
        course = _course(traveller, walkers[far], cells[far], attempts[far])
        lap = traveller.laps(course, walkers.is_stiff[far], linearised=False)
        walkers[far], goes_on[far] = moved(walkers[far], lap), lap.lane.steps < course.budget
    return fates, walkers, goes_on


def _return_map(traveller: Traveller, course: Course, cells: Cells, is_stiff: np.ndarray) -> _ReturnMap:
    """One lap for each coordinate of the section."""
    n_states, count = course.x.shape
    lanes, across = np.arange(count), np.abs(course.normal).argmax(axis=0)
    along = np.arange(n_states - 1) + (np.arange(n_states - 1) >= across[:, None])
    # A rare population is varied in proportion to its size.
    room = np.minimum(np.abs(course.x - cells.lower), np.abs(cells.upper - course.x))
    unit = np.where(room > 1e-200, np.minimum(room, 1 / course.metric), 1 / course.metric)
    copies = lanes.repeat(n_states - 1)
    tangents = (np.arange(n_states)[:, None] == along.ravel()) * unit[:, copies]
    laps = traveller.laps(taken(course, copies)._replace(tangent=tangents), is_stiff[copies], linearised=True)
    assert laps.variation is not None
    each = np.arange(len(copies))
    tangent, rate = np.where(laps.variation.rescalings > 0, np.nan, laps.variation.tangent), laps.lane.rate
    delay = -tangent[across[copies], each] / rate[across[copies], each]
    response = (tangent + rate * delay).reshape(n_states, count, -1).swapaxes(0, 1)
    lap = taken(laps, lanes * (n_states - 1))
    remaining = (course.x - lap.lane.x)[across, lanes] / lap.lane.rate[across, lanes]
    landing = lap.lane.x + remaining * lap.lane.rate
    on_section = (lanes[:, None], along)
    return _ReturnMap(
        lap=lap,
        landing=landing,
        period=lap.lane.t + remaining,
        response=response,
        units=(unit * course.metric).T[on_section],
        derivative=(response / unit.T[..., None])[on_section],
        shift=((landing - course.x) / unit).T[on_section],
        period_gradient=delay.reshape(count, -1),
        swell=laps.variation.swell.reshape(count, -1),
    )


def _leading_multiplier(derivative: np.ndarray) -> np.ndarray:
    multipliers = derivative[:, 0] if derivative.shape[1] == 1 else np.linalg.eigvals(derivative)
    return multipliers[np.arange(len(derivative)), np.abs(multipliers).argmax(axis=1)]


def _damped_step(here: _ReturnMap, modulus: np.ndarray, margin: float) -> np.ndarray:
    """Newton's step where the map contracts. Where it expands, an implicit Euler step along the drift."""
    damping = 1 + np.where(modulus < 1 - margin, 0, 2 * np.abs(modulus - 1) + 1e-3 * margin)
    matrix = damping[:, None, None] * np.eye(here.shift.shape[1]) - here.derivative
    return np.linalg.solve(matrix, here.shift[..., None])[..., 0]


def _stepped(here: _ReturnMap, step: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The image of the corrected start, and whether the correction was long."""
    length = (np.abs(step) * here.swell).sum(axis=1)
    x = here.landing + np.einsum("lij,lj->il", here.response, step) * np.minimum(_LONGEST_STEP / length, 1)
    for bound in (cells.lower, cells.upper):
        # A step may take a state much nearer to a bound, but not onto or across it.
        remnant = bound + 1e-3 * (here.landing - bound)
        x = np.where(np.isfinite(bound) & ((x < remnant) != (here.landing < remnant)), remnant, x)
    # In the plane the section is the slow manifold.
    return x, (length > 0.1 * _LONGEST_STEP) & (len(x) > 2)


def _record_spirals(
    fates: Fates, where: np.ndarray, multiplier: np.ndarray, course: Course, here: _ReturnMap, cells: Cells
) -> None:
    """Small loops round a stable focus that shrink just as its eigenvalues say will end in it."""
    focus, leading, _ = nearest_equilibrium(cells, course.x, np.isfinite(cells.radius))
    lap, offset, loss = here.lap, course.x - focus, -np.expm1(leading * here.period)
    on_section = offset - lap.lane.rate * (course.normal * offset).sum(0) / (
        course.normal * lap.lane.rate
    ).sum(0)
    expected, surprise = (
        np.abs(shift * course.metric).max(axis=0)
        for shift in (loss * on_section, here.landing - course.x + loss * on_section)
    )
    is_small = (np.maximum(lap.high - focus, focus - lap.low) < 0.25 * cells.scale).all(axis=0)
    fates.rest(
        where & is_small & (surprise < 0.2 * expected) & (np.abs(multiplier - 1) < 2 * loss), focus, leading
    )


def _record_cycles(fates: Fates, where: np.ndarray, course: Course, here: _ReturnMap, cells: Cells) -> None:
    lap, lower = here.lap, cells.lower
    dies_out = ((lap.high - lower) * course.metric < 1e-4) & (
        here.landing - lower < 0.9999 * (course.x - lower)
    )
    state, low, high = (
        np.where(dies_out & (course.x >= lower), lower, x) for x in (here.landing, lap.low, lap.high)
    )
    fates.decide(
        where, Status.OK, kind=Kind.CYCLE, state=state, low=low, high=high, period=here.period, lyapunov=0.0
    )
