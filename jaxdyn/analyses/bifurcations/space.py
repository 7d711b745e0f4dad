"""The space of states and swept parameters: its scales, and the field's derivatives in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxdyn.engine.kernel import Kernel
from jaxdyn.engine.threads import in_batches
from jaxdyn.grid import Grid
from jaxdyn.numerics.bifurcations import derivatives, taylor
from jaxdyn.numerics.bifurcations.algebra import apply, norm, solve
from jaxdyn.numerics.bifurcations.extended import Kind, Local
from jaxdyn.numerics.bifurcations.normal_forms import NextTerm
from jaxdyn.numerics.system import System

two_derivatives = Kernel(derivatives.two_derivatives)
last_taylor_coefficient = Kernel(derivatives.last_taylor_coefficient)

#: Closer than this, in spans, a point is on a grid line or a bound.
ROUNDING = 1e-9
#: Second derivatives in one call of the kernel, and in memory at once.
_BATCH_ENTRIES, _PART_ENTRIES = 2**14, 2**20


@dataclass(frozen=True)
class StateScales:
    """Each state's least telling magnitude, its middle, its spread, and its largest magnitude."""

    floor: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    largest: np.ndarray


@dataclass(frozen=True)
class Space:
    """Points ``z = (*states, *swept parameters)``, of which the states and `free` parameters vary.

    Attributes:
        fixed: A value for every parameter of the model.
        swept: The positions of the swept ones among them.
        axes: Their grid values, rising.
        free: Positions in `axes`.
    """

    system: System
    fixed: np.ndarray
    swept: tuple[int, ...]
    axes: Sequence[np.ndarray]
    free: tuple[int, ...]
    scales: StateScales

    @classmethod
    def of(cls, system: System, grid: Grid) -> "Space":
        """Over the axes that have several values. All are free, and the states' scales are 1."""
        distinct = {grid.names.index(name): np.unique(values) for name, values in grid.axes.items()}
        axes = {position: values for position, values in distinct.items() if len(values) > 1}
        fixed = grid.values_at(np.zeros((len(grid.axes), 1), int))[:, 0]
        ones = np.ones(system.n_states)
        scales = StateScales(ones, 0 * ones, ones, ones)
        return cls(system, fixed, tuple(axes), list(axes.values()), tuple(range(len(axes))), scales)

    @property
    def n(self) -> int:
        return self.system.n_states

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """The bifurcations that the system can have."""
        return (Kind.FOLD, Kind.HOPF, Kind.BRANCH_POINT) if self.n > 1 else (Kind.FOLD, Kind.BRANCH_POINT)

    @property
    def width(self) -> int:
        return self.n + len(self.axes)

    @cached_property
    def variables(self) -> np.ndarray:
        """The columns of z that vary."""
        return np.array([*range(self.n), *(self.n + axis for axis in self.free)])

    @cached_property
    def window(self) -> np.ndarray:
        """The lowest and the highest value of each swept parameter."""
        return np.array([[axis[0], axis[-1]] for axis in self.axes]).T

    def freeing(self, *free: int) -> "Space":
        return replace(self, free=free)

    def span(self, z: np.ndarray) -> np.ndarray:
        """The change of each coordinate that counts as a distance of 1.

        For a parameter it is the window, at the grid's local spacing. A state that ranges over
        decades is measured against its own magnitude.
        """
        x, scales = z[:, : self.n], self.scales
        span = np.empty_like(z)
        widest = np.maximum(scales.spread, np.abs(x - scales.centre))
        span[:, : self.n] = np.minimum(np.maximum(np.abs(x), scales.floor), widest)
        for column, (axis, widths) in enumerate(zip(self.axes, self._local_windows, strict=True), self.n):
            span[:, column] = np.interp(z[:, column], axis, widths)
        return span

    def size(self, z: np.ndarray) -> np.ndarray:
        """The units of Newton's method: a narrow window must not ask for more digits than there are."""
        return np.maximum(self.span(z), 1e-2 * np.abs(z))

    def distance(self, z: np.ndarray, other: np.ndarray) -> np.ndarray:
        return norm((other - z) / self.span((z + other) / 2))

    def is_in_window(self, z: np.ndarray) -> np.ndarray:
        p, slack = z[:, self.n :], ROUNDING * self.span(z)[:, self.n :]
        return ((p >= self.window[0] - slack) & (p <= self.window[1] + slack)).all(axis=1)

    def position(self, z: np.ndarray) -> np.ndarray:
        """Fractional indices in the grid."""
        along = zip(z[:, self.n :].T, self.axes, strict=True)
        return np.stack([np.interp(values, axis, np.arange(len(axis))) for values, axis in along], axis=1)

    def slice_of(self, z: np.ndarray) -> np.ndarray:
        """A number for each combination of the parameters that are not free."""
        number = np.zeros(len(z), int)
        for axis, values in enumerate(self.axes):
            if axis not in self.free:
                number = number * len(values) + np.searchsorted(values, z[:, self.n + axis])
        return number

    def parameters(self, z: np.ndarray) -> np.ndarray:
        """All of the model's parameters, ``(point, parameter)``."""
        values = np.tile(self.fixed, (len(z), 1))
        values[:, list(self.swept)] = z[:, self.n :]
        return values

    def parts(self, count: int) -> list[slice]:
        """Ranges of `count` points, each few enough for `local`. There is always one."""
        size = max(_PART_ENTRIES // self._entries, 1)
        return [slice(start, start + size) for start in range(0, max(count, 1), size)]

    def local(self, z: np.ndarray) -> Local:
        lanes = int(np.clip(_BATCH_ENTRIES // self._entries, 2, 64))
        padded = np.resize(z, (max(-(-len(z) // lanes), 1), lanes, z.shape[1]))
        batches = [two_derivatives(self.system, batch.T, self.fixed, swept=self.swept) for batch in padded]
        rows = np.concatenate(batches)[: len(z)]
        size = self.size(z)[:, self.variables]
        per_size = rows.mT / size[:, : self.n, None]
        first_rows, second_rows = self._rows
        rates, first = per_size[:, :, 0], per_size[:, :, first_rows] * size[:, None]
        second = per_size[:, :, second_rows] * (size[:, :, None] * size[:, None])[:, None]
        is_finite = np.isfinite(rates.sum(axis=1) + first.sum(axis=(1, 2)))
        rates[~is_finite], first[~is_finite] = 0, 0
        # Such as that of x^1.5 at 0. Newton's method finds the same points without it.
        second[~np.isfinite(second)] = 0
        return Local(rates, first, second, size, rows[:, 1:3], is_finite)

    def room(self, z: np.ndarray) -> np.ndarray:
        """The `Points.room` of equilibria."""
        return np.concatenate([room(self.local(z[part]), z[part]) for part in self.parts(len(z))])

    def next_term(self, z: np.ndarray, size: np.ndarray) -> NextTerm:
        """Taylor coefficients of the field at `z`, with the states in units of `size`."""

        def next_term(terms: list[np.ndarray]) -> np.ndarray:
            shape = terms[0].shape
            x = np.broadcast_to(z[:, None, : self.n], shape)
            curve = np.stack([x, *(term * size[:, None] for term in terms), np.zeros(shape)])
            curve = np.ascontiguousarray(curve.reshape(len(curve), -1, self.n).mT)
            last = self._last_coefficient(curve, np.repeat(self.parameters(z).T, shape[1], axis=1))
            return last.T.reshape(shape) / size[:, None]

        return next_term

    def scaled_to(self, z: np.ndarray, *, are_roots: bool = True) -> "Space":
        """With the states' scales taken from these points."""
        largest = np.abs(z[:, : self.n]).max(axis=0)
        z = z[:: -(-len(z) // min(_PART_ENTRIES // self._entries + 1, 1024))]
        x, local = z[:, : self.n], self.local(z)
        is_telling = np.abs(x) > (1e3 * _error(local, z[:, self.variables]) if are_roots else 0)
        is_known = is_telling.any(axis=0)
        widths = np.median(np.diff(local.bounds, axis=1)[:, 0], axis=0)
        floor = np.where(np.isfinite(widths) & (widths > 0), widths, 1.0)
        for state in np.flatnonzero(is_known):
            floor[state] = np.quantile(np.abs(x[is_telling[:, state], state]), 0.25)
        size = local.state_size
        coupling = np.median(np.abs(local.jacobian) * size[:, :, None] / size[:, None], axis=0)
        floor = _balanced(floor, ~is_known, coupling)
        low, centre, high = np.quantile(x, [0.05, 0.5, 0.95], axis=0)
        spread = np.where(is_known, np.maximum(high - low, 1e-2 * floor), floor)
        return replace(self, scales=StateScales(floor, centre, spread, np.maximum(largest, floor)))

    def _last_coefficient(self, curve: np.ndarray, p: np.ndarray) -> np.ndarray:
        program = self.system.program
        if not p.shape[1]:
            return curve[0]
        if program is not None and taylor.is_supported(program):
            return taylor.last_coefficient(program, curve, p)
        return in_batches(lambda lanes: last_taylor_coefficient(self.system, *lanes), (curve, p), 64)

    @cached_property
    def _local_windows(self) -> list[np.ndarray]:
        return [np.gradient(axis) * (len(axis) - 1) for axis in self.axes]

    @property
    def _entries(self) -> int:
        return self.n * self.width**2

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the kernel's result holds the derivatives by the variables."""
        width = self.width
        first, second = np.triu_indices(width)
        pairs = np.empty((width, width), int)
        pairs[first, second] = pairs[second, first] = 3 + width + np.arange(len(first))
        return 3 + self.variables, pairs[np.ix_(self.variables, self.variables)]


def room(local: Local, z: np.ndarray) -> np.ndarray:
    """How far inside each bound the points are, in sizes, and a last column of 1."""
    x, size = z[:, : local.rates.shape[1]], local.state_size
    inside = np.concatenate([(x - local.bounds[:, 0]) / size, (local.bounds[:, 1] - x) / size], axis=1)
    return np.column_stack([np.minimum(inside, 1e9) + ROUNDING, np.ones(len(z))])


def _error(local: Local, variables: np.ndarray) -> np.ndarray:
    """How far each root may be from the true one. It tells a tiny state from a rounded 0."""
    identity = np.broadcast_to(np.eye(local.rates.shape[1]), local.jacobian.shape)
    rounding = 1e-15 * apply(np.abs(local.first), np.abs(variables) / local.size)
    error = apply(np.abs(solve(local.jacobian, identity)), np.abs(local.rates) + rounding)
    # Below this, squares underflow.
    return error * local.state_size + 1e-100


def _balanced(scale: np.ndarray, is_guessed: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """Move guessed scales until no entry of the scaled Jacobian is far above its spectral radius."""
    limit = 10 * np.abs(np.linalg.eigvals(coupling)).max()
    scale = scale.copy()
    for state in np.flatnonzero(is_guessed & (limit > 0)):
        least, most = (coupling[state] * scale).max() / limit, limit / (coupling[:, state] / scale).max()
        scale[state] = min(max(scale[state], least), most)
    return scale
