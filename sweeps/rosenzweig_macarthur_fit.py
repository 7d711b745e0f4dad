"""Are known parameters recovered from noisy counts of the prey alone, and are the errors honest?

Many data sets are simulated and fitted. If the standard errors are right, the estimates' distances
from the truth, in standard errors, are normal, and 95 % of the intervals hold the truth.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import jaxdyn as jd

MODEL = jd.models.rosenzweig_macarthur
TRUTH = {"r": 1.1, "K": 3.4, "s": 0.22, "x": 2.0, "y": 0.6}
FREE = ["r", "K", "s"]
TIMES = np.linspace(0, 60, 61)
NOISE = 0.08


def study(repeats=100):
    """One fit from the model's defaults, with many starts; then the repeats, each from that estimate."""
    exact = jd.simulate(
        MODEL, {name: TRUTH[name] for name in FREE}, initial={"x": TRUTH["x"], "y": TRUTH["y"]}, times=TIMES
    ).trajectory.sel(state="x")
    counts = exact.values + np.random.default_rng(0).normal(0, NOISE, (repeats, TIMES.size))
    counts[:, 20:25] = np.nan
    fits = [jd.fit(MODEL, {"time": TIMES, "x": counts[0]}, free=FREE)]
    guess = fits[0].estimate.to_series().to_dict()
    initial = {name: guess.pop(name) for name in MODEL.states}
    for prey in counts[1:]:
        data = {"time": TIMES, "x": prey}
        fits.append(jd.fit(MODEL, data, free=list(TRUTH), parameters=guess, initial=initial, starts=1))
    kept = ["estimate", "standard_error", "estimate_low", "estimate_high"]
    table = xr.concat([fit[kept] for fit in fits], "repeat")
    truth = xr.DataArray([TRUTH[name] for name in table.parameter.values], dims="parameter")
    is_covered = (table.estimate_low < truth) & (truth < table.estimate_high)
    return fits[0], (table.estimate - truth) / table.standard_error, is_covered


def draw(distances, is_covered):
    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    ax.hist(
        distances.values.ravel(), np.linspace(-4, 4, 25), density=True, color="#77AADD", label="estimates"
    )
    z = np.linspace(-4, 4, 200)
    ax.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color="black", linewidth=1, label="standard normal")
    ax.set(xlabel="(estimate − truth) / standard error", ylabel="density")
    share, repeats = float(is_covered.mean()), distances.sizes["repeat"]
    ax.set_title(f"{repeats} fits: {100 * share:.1f} % of the 95 % intervals hold the truth", fontsize=10)
    ax.legend(frameon=False)
    return figure


if __name__ == "__main__":
    first, distances, is_covered = study()
    jd.plot.save(jd.plot.fit(first), "results/rosenzweig_macarthur_fit.png")
    jd.plot.save(draw(distances, is_covered), "results/rosenzweig_macarthur_fit_errors.png")
