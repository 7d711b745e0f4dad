"""A finished fit as a dataset, with its warnings."""

import json

import numpy as np
import xarray as xr
from scipy import stats

import jaxdyn
from jaxdyn.analyses.fit.misfit import Misfit
from jaxdyn.analyses.fit.uncertainty import Linearisation, has_pattern
from jaxdyn.schema import FORMAT_VERSION

_CURVE_POINTS = 400


def described(
    misfit: Misfit, point: np.ndarray, rivals: np.ndarray, freedom: float
) -> tuple[xr.Dataset, list[str]]:
    """The dataset and the warnings. `rivals` are the points of the starts that fit about as well."""
    unknowns, series, model = misfit.unknowns, misfit.series, misfit.model
    linear, values = Linearisation.at(misfit, point), unknowns.filled(point[None])[0]
    estimates, covariance = values[unknowns.positions], linear.covariance()
    errors = np.sqrt(np.diag(covariance))
    times = np.union1d(
        np.linspace(misfit.integration.initial_time, series.times[-1], _CURVE_POINTS), series.times
    )
    curve = misfit.solutions(point[None], times)[0][0]

    is_held = linear.is_held(np.minimum(estimates - unknowns.lower, unknowns.upper - estimates))
    has_rival = np.any(np.abs(unknowns.box.values(rivals) - estimates) > 6 * errors, axis=0)
    is_identifiable = (errors <= _sizes(misfit, estimates, curve) / 2) & ~has_rival
    converged = linear.shortfall(is_held) < 0.1
    margins = stats.t.ppf(0.975, freedom) * errors
    with np.errstate(invalid="ignore"):
        correlation = covariance / np.outer(errors, errors)
    is_observed = ~np.isnan(series.values).all(axis=0)
    variables = {
        "estimate": ("parameter", estimates),
        "standard_error": ("parameter", errors),
        "estimate_low": ("parameter", np.maximum(estimates - margins, unknowns.lower)),
        "estimate_high": ("parameter", np.minimum(estimates + margins, unknowns.upper)),
        "identifiable": ("parameter", is_identifiable),
        "correlation": (("parameter", "other_parameter"), correlation),
        "converged": ((), converged),
        "noise": ("state", np.where(is_observed, misfit.noise, np.nan)),
        "observed": (("observation", "state"), series.values),
        "fitted": (("observation", "state"), curve[np.searchsorted(times, series.times)]),
        "trajectory": (("time", "state"), curve),
    }
    names, states = np.array(unknowns.names, object), np.array(list(model.states), object)
    coords = {"parameter": names, "other_parameter": names, "state": states, "time": times}
    ds = xr.Dataset(
        variables, coords | {"observation_time": ("observation", series.times)}, _attributes(misfit)
    )
    is_bounded = is_held & np.isfinite(errors) & ~np.isin(names, states)
    return ds, _warnings(
        converged, names[~is_identifiable], names[is_bounded], states[has_pattern(misfit, linear)]
    )


def _sizes(misfit: Misfit, estimates: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """What an error is judged against. An initial state, or a parameter of either sign, may well be 0."""
    box, positions = misfit.unknowns.box, misfit.unknowns.positions
    of_states = np.pad(np.abs(curve).max(axis=0), (0, len(misfit.model.parameters)))[positions]
    return np.max(
        [np.abs(estimates), of_states, np.where(box.is_log, 0, (box.upper - box.lower) / 4)], axis=0
    )


def _attributes(misfit: Misfit) -> dict[str, object]:
    model = misfit.model
    values = zip([*model.states, *model.parameters], misfit.unknowns.guesses.tolist(), strict=True)
    return {
        "format_version": FORMAT_VERSION,
        "jaxdyn_version": jaxdyn.__version__,
        "model": model.name,
        "fixed_parameters": json.dumps({k: v for k, v in values if k not in misfit.unknowns.names}),
        "symbols": json.dumps(model.symbols),
        "log_scale": int(misfit.log_scale),
    }


def _warnings(converged: bool, lost: np.ndarray, bounded: np.ndarray, patterned: np.ndarray) -> list[str]:
    about_names = [
        (
            lost,
            "The data cannot identify {}: very different values fit about as well. Fix some of them, or "
            "observe more states or times.",
        ),
        (
            bounded,
            "The fit ended on a bound of {}, where standard errors do not hold. A parameter whose guess is "
            "positive stays positive unless its bounds say otherwise.",
        ),
        (
            patterned,
            "The residuals of {} follow a pattern, so the standard errors are too small. The model may not "
            "suit the data, or the fit may be a local minimum: try better guesses or more starts.",
        ),
    ]
    messages = [text.format(", ".join(names)) for names, text in about_names if len(names)]
    return messages if converged else ["The fit did not converge. Try better guesses or bounds.", *messages]
