"""What the bifurcations add to the cost of the equilibria, and the same curves by jaxcont."""

import jax
import jax.numpy as jnp
import jaxcont
import numpy as np
from harness import is_quick, print_table, timed

import jaxdyn as jd
from jaxdyn.numerics.system import System

MODEL = jd.models.leafhopper
SYSTEM = System(MODEL)
SWEPT = [list(MODEL.parameters).index(name) for name in ("kappa1", "kappa2")]
WINDOWS = {
    "defaults": ({}, (10, 30), (0.02, 0.03)),
    "r2 = 0.6": ({"r2": 0.6}, (2.5, 13.5), (0.0085, 0.012)),
}
#: What jaxcont must be told: a state and (kappa1, kappa2) near each curve, here to three digits.
STARTS = {"fold": ([0.285, 0.245, 67.4], [24.0, 0.0267]), "hopf": ([0.614, 0.528, 72.9], [23.2, 0.0267])}


def grid(window, points):
    fixed, kappa1, kappa2 = WINDOWS[window]
    return fixed | {"kappa1": np.linspace(*kappa1, points), "kappa2": np.linspace(*kappa2, points)}


def field(state, swept, _=None):
    return SYSTEM.field(state, jnp.array(list(MODEL.parameters.values())).at[np.array(SWEPT)].set(swept))


def error(kind, states, swept):
    """The largest rate, or critical real part, at the vertices. Near a double zero neither is sharp."""
    rates = np.abs(jax.vmap(field)(states, swept)).max(axis=1)
    slow = np.sort_complex(np.linalg.eigvals(jax.vmap(jax.jacfwd(field))(states, swept)))[:, 1:]
    critical = np.abs(slow).min(axis=1) if kind == "fold" else np.abs(slow.real).max(axis=1)
    return float(np.maximum(rates, critical)[np.abs(slow).max(axis=1) > 0.02].max())


def cost(points):
    rows = []
    for window in WINDOWS:
        cells = grid(window, points)
        alone, _ = timed(lambda cells=cells: jd.equilibria(MODEL, cells, progress=False))
        both, ds = timed(lambda cells=cells: jd.bifurcations(MODEL, cells, progress=False))
        found = [ds.sizes[name] for name in ("curve_point", "point", "unexplained_edge")]
        rows.append([window, alone, both, both / alone, *found])
    header = ["window", "equilibria, s", "with bifurcations, s", "ratio", "vertices", "points", "unexplained"]
    print_table(f"Bifurcations of the leafhopper, {points} x {points}, warm", header, rows)


def by_jaxcont(kind):
    """The curve both ways from its start, cut by hand where it stops being what was asked for."""
    state, swept = map(jnp.array, STARTS[kind])
    make = jaxcont.fold_curve_problem if kind == "fold" else jaxcont.hopf_curve_problem
    settings = jaxcont.ContinuationPar(
        ds=0.05, ds_max=0.2, max_steps=400, newton_tol=1e-10, compute_stability=False
    )

    def both_ways(problem):
        spans = [(float(swept[0]), end) for end in (10.0, 30.0)]
        branches = [jaxcont.continuation(problem, p_span=span, settings=settings).branch for span in spans]
        return np.concatenate([np.c_[branch.params, branch.states] for branch in branches])

    setup, problem = timed(lambda: make(field, state, swept, free=0, tol=1e-10), 1, warm=False)
    first, _ = timed(lambda: both_ways(problem), 1, warm=False)
    warm, rows = timed(lambda: both_ways(problem), warm=False)
    if kind == "hopf":
        rows = rows[np.abs(rows[:, -1]) > 1e-4]
    states, swept = rows[:, 1:4], rows[:, [0, 4]]
    is_kept = (states > 0).all(axis=1) & (swept >= [10, 0.02]).all(axis=1) & (swept <= [30, 0.03]).all(axis=1)
    return setup + first, warm, states[is_kept], swept[is_kept]


def comparison(points):
    cells = grid("defaults", points)
    first, _ = timed(lambda: jd.bifurcations(MODEL, cells, progress=False), 1, warm=False)
    warm, ds = timed(lambda: jd.bifurcations(MODEL, cells, progress=False), warm=False)
    rows = []
    with jax.enable_x64(True):
        for kind, start in STARTS.items():
            ours = ds.isel(curve_point=(ds.curve_type == kind).values)
            results = {
                "jaxdyn": (first, warm, ours.curve_state.values, ours.curve_parameters.values),
                "jaxcont": by_jaxcont(kind),
            }
            for tool, (*times, states, swept) in results.items():
                needs = "none" if tool == "jaxdyn" else "state {}, parameters {}".format(*start)
                covered = f"{states[:, 1].min():.3f} to {states[:, 1].max():.3f}"
                rows.append([kind, tool, *times, len(states), covered, error(kind, states, swept), needs])
    header = [
        "curve",
        "tool",
        "first call, s",
        "warm, s",
        "vertices",
        "E2 covered",
        "error",
        "starting point",
    ]
    print_table("The leafhopper's fold and Hopf curves", header, rows)
    print(
        f"\njaxdyn's times are for one call that gives a {points} x {points} map, all curves, their "
        "coefficients and the special points. jaxcont's are for that one curve, with no event detection. "
        "Past a Bogdanov-Takens point its Hopf run goes on along the fold curve, with omega = 0: those "
        "vertices are left out here, though their time is not."
    )


if __name__ == "__main__":
    comparison(16 if is_quick() else 64)
    cost(32 if is_quick() else 512)
