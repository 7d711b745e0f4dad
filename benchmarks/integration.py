"""Trajectories and attractor maps, against plain diffrax and against heyoka's batch mode."""

import copy
import resource
from concurrent.futures import ThreadPoolExecutor

import diffrax
import heyoka
import jax
import jax.numpy as jnp
import numpy as np
from harness import is_quick, print_table, timed

import jaxdyn as jd
from jaxdyn.engine.threads import core_count
from jaxdyn.model import Parameters
from jaxdyn.schema import flag_codes

SIDE = 16 if is_quick() else 128
HORIZON, RTOL, ATOL = 500.0, 1e-8, 1e-10
BATCH = 2 * heyoka.recommended_simd_size()


def cell_values(grid):
    """``(axis, cell)``"""
    return np.reshape(np.meshgrid(*grid.values(), indexing="ij"), (len(grid), -1))


def plain_diffrax(model, grid):
    def final_state(values):
        p = Parameters(model.parameters | dict(zip(grid, values, strict=True)))
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, x, _: jnp.stack(model.field(x, p))),
            diffrax.Tsit5(),
            0.0,
            HORIZON,
            None,
            jnp.array(list(model.initial.values())),
            stepsize_controller=diffrax.PIDController(rtol=RTOL, atol=ATOL),
            max_steps=100_000,
            throw=False,
        ).ys[0]

    solve = jax.jit(jax.vmap(final_state, 1, 1))

    def call():
        with jax.enable_x64(True):
            return np.asarray(solve(cell_values(grid)))

    return call


def heyoka_batches(model, grid, tolerance, *, in_logarithms=False):
    """A function from times to states ``(time, state, cell)``, with a thread a core."""
    variables = heyoka.make_vars(*model.states)
    states = [heyoka.exp(variable) for variable in variables] if in_logarithms else variables
    rates = model.field(states, Parameters(model.parameters | {n: heyoka.par[i] for i, n in enumerate(grid)}))
    rates = [rate / state for rate, state in zip(rates, states, strict=True)] if in_logarithms else rates
    start = np.array(list(model.initial.values()))[:, None].repeat(BATCH, axis=1)
    start = np.log(start) if in_logarithms else start
    first = heyoka.taylor_adaptive_batch(list(zip(variables, rates, strict=True)), start, tol=tolerance)
    integrators, values = [copy.deepcopy(first) for _ in range(core_count())], cell_values(grid)

    def call(times):
        result = np.empty((len(times), len(start), values.shape[1]))
        later = np.repeat(np.array(times)[:, None], BATCH, axis=1)

        def share(thread):
            integrator = integrators[thread]
            for cell in range(thread * BATCH, values.shape[1], len(integrators) * BATCH):
                cells = slice(cell, cell + BATCH)
                integrator.set_time(0.0)
                integrator.state[:], integrator.pars[:] = start, values[:, cells]
                integrator.propagate_until(times[0])
                # One lane that blows up stops its whole batch.
                if (integrator.time != times[0]).any():
                    result[..., cells] = np.nan
                else:
                    result[..., cells] = (
                        integrator.propagate_grid(later)[-1] if times[1:] else integrator.state
                    )

        with ThreadPoolExecutor(len(integrators)) as pool:
            list(pool.map(share, range(len(integrators))))
        return np.exp(result) if in_logarithms else result

    return call


def memory():
    grid, rows = {"K": np.linspace(3.5, 5, 256)}, []
    for horizon in (1e2, 1e3, 1e4) if is_quick() else (1e3, 1e4, 1e5):
        jd.simulate(jd.models.rosenzweig_macarthur, grid, times=[0, horizon])
        rows.append((horizon, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))
    print_table("Peak memory of the process against the horizon", ["horizon", "MiB"], rows)


def fixed_horizon():
    model = jd.models.crowley_martin
    grid = {"D": np.linspace(0.05, 0.45, SIDE), "alpha": np.linspace(0.6, 1.05, SIDE)}
    reference = heyoka_batches(model, grid, 1e-16, in_logarithms=True)([HORIZON])[0]

    def measured(name, call, repeats=3):
        seconds, final = timed(call, repeats)
        error = np.abs(final - reference).max(axis=0)
        return name, seconds, np.nanmedian(error), np.nanquantile(error, 0.99), int(np.sum(~(error < 1e-3)))

    def ours():
        ds = jd.simulate(model, grid, times=[HORIZON], rtol=RTOL, atol=ATOL)
        return ds.trajectory.values.reshape(-1, 2).T

    rows = [
        measured("`jd.simulate`", ours),
        measured("`jit(vmap(diffeqsolve))`", plain_diffrax(model, grid), 1),
    ]
    for tolerance in 10.0 ** -np.arange(6, 16):
        integrate = heyoka_batches(model, grid, tolerance)
        row = measured(f"heyoka, batch mode, tol {tolerance:.0e}", lambda run=integrate: run([HORIZON])[0])
        if row[2] <= rows[0][2] and row[3] <= rows[0][3]:
            break
    print_table(
        f"crowley_martin to t = {HORIZON:g} on {SIDE}x{SIDE} cells, rtol {RTOL:g}; heyoka at matched error",
        ["method", "µs a cell", "times jaxdyn's", "median error", "99th percentile", "NaN or off by 1e-3"],
        [(name, 1e6 * time / SIDE**2, time / rows[0][1], *errors) for name, time, *errors in [*rows, row]],
    )


def classified_map():
    """A horizon cannot tell a slow spiral from a cycle, so heyoka is shown at several."""
    model = jd.models.rosenzweig_macarthur
    grid = {"K": np.linspace(1.61, 6, SIDE), "s": np.linspace(0.15, 0.3, SIDE)}
    capacity, death = cell_values(grid)
    cycles = capacity > 1 + 2 * death / (0.5 - death)

    def ours(**options):
        types = jd.attractors(model, grid, **options).attractor_type
        return (types == flag_codes(types.attrs)["cycle"]).any("attractor").values.ravel()

    integrate = heyoka_batches(model, grid, 1e-8)

    def by_amplitude(horizon):
        return np.ptp(integrate(np.linspace(horizon, horizon + 60, 13).tolist())[:, 0], axis=0) > 1e-3

    results = {
        "`jd.attractors`, one start": timed(lambda: ours(initial=model.initial), 2),
        "`jd.attractors`, the default 16 starts and those by equilibria": timed(ours, 1, warm=False),
    }
    for horizon in (500, 4000) if is_quick() else (500, 4000, 32000):
        name = f"heyoka, one start, amplitude at t = {horizon:,}"
        results[name] = timed(lambda horizon=horizon: by_amplitude(horizon), 1, warm=False)
    first = next(iter(results.values()))[0]
    print_table(
        f"Equilibrium or cycle: rosenzweig_macarthur on {SIDE}x{SIDE} cells, against its Hopf curve",
        ["method", "µs a cell", "times the first", "wrong cells"],
        [
            (name, 1e6 * time / SIDE**2, time / first, int(np.sum(found != cycles)))
            for name, (time, found) in results.items()
        ],
    )


if __name__ == "__main__":
    memory()
    fixed_horizon()
    classified_map()
