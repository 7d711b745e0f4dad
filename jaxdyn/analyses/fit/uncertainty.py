"""The noise in the data, the errors of the estimates, and which of them the data determine."""

from dataclasses import dataclass

import numpy as np

from jaxdyn.analyses.fit.misfit import Misfit, data_spreads

# Against the largest, a singular value this small is the solver's error.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Linearisation:
    """The residuals at the estimates, and their Jacobian by the estimates themselves."""

    residuals: np.ndarray
    jacobian: np.ndarray

    @classmethod
    def at(cls, misfit: Misfit, point: np.ndarray) -> "Linearisation":
        (residuals,), (jacobian,) = misfit.residuals(point[None])
        return cls(residuals, jacobian / misfit.unknowns.box.slopes(misfit.unknowns.box.values(point)))

    def leverages(self) -> np.ndarray:
        """How much of each observation's freedom the fit has used."""
        return np.sum(self._decomposed()[0] ** 2, axis=1)

    def covariance(self) -> np.ndarray:
        """The variance is infinite for an unknown that can change with no effect, if others change too."""
        _, values, directions, scales = self._decomposed()
        covariance = (directions.T / values**2) @ directions / np.outer(scales, scales)
        is_lost = 1 - np.sum(directions**2, axis=0) > _NEGLIGIBLE
        covariance[is_lost | is_lost[:, None]] = np.nan
        covariance[is_lost, is_lost] = np.inf
        return covariance

    def is_held(self, room: np.ndarray) -> np.ndarray:
        """Which unknowns are on a bound, for all that the data can tell, given the `room` to it."""
        with np.errstate(invalid="ignore"):
            return room * np.linalg.norm(self.jacobian, axis=0) < 1e-3

    def shortfall(self, is_held: np.ndarray) -> float:
        """How many standard errors the linearised optimum is away."""
        movable = Linearisation(self.residuals, np.where(is_held, 0.0, self.jacobian))
        return float(np.linalg.norm(self.residuals @ movable._decomposed()[0]))

    def _decomposed(self) -> tuple[np.ndarray, ...]:
        """The singular vectors and values that count, after dividing the columns by their lengths."""
        lengths = np.linalg.norm(self.jacobian, axis=0)
        scales = np.where(lengths > 0, lengths, 1.0)
        left, values, right = np.linalg.svd(self.jacobian / scales, full_matrices=False)
        counts = values > _NEGLIGIBLE * values[0]
        return left[:, counts], values[counts], right[counts], scales


def estimated_noise(misfit: Misfit, linear: Linearisation) -> tuple[np.ndarray, np.ndarray]:
    """Each state's standard deviation, and the degrees of freedom behind it."""
    states, n = misfit.observed_states, len(misfit.noise)
    spread = data_spreads(misfit.series, misfit.log_scale)
    squares = np.bincount(states, linear.residuals**2, n) * (misfit.noise / spread) ** 2
    freedom = np.bincount(states, 1 - linear.leverages(), n)
    # A state with too few values to tell its own noise borrows the others'.
    is_sparse = freedom < 2
    squares, freedom = (
        np.where(is_sparse, squares.sum(), squares),
        np.where(is_sparse, freedom.sum(), freedom),
    )
    return spread * np.maximum(np.sqrt(squares / freedom), 100 * misfit.integration.rtol), freedom


def has_pattern(misfit: Misfit, linear: Linearisation) -> np.ndarray:
    """For each state, whether its residuals are sizeable and follow one another far more than noise would."""
    found = np.zeros(len(misfit.noise), bool)
    relative = misfit.noise / data_spreads(misfit.series, misfit.log_scale)
    for state in np.unique(misfit.observed_states):
        errors = linear.residuals[misfit.observed_states == state] * relative[state]
        # Repeated measurements arrive sorted by value, which is a pattern of its own.
        times = misfit.series.times[~np.isnan(misfit.series.values[:, state])]
        _, groups, counts = np.unique(times, return_inverse=True, return_counts=True)
        errors = np.bincount(groups, errors) / counts
        least = max(0.6, 3.5 / np.sqrt(len(errors))) * (errors @ errors)
        found[state] = np.mean(errors**2) > 1e-4 and errors[1:] @ errors[:-1] > least
    return found
