"""Gradients of every equilibrium by all 14 parameters of pollinator_reduced, against sweeps."""

import numpy as np
from harness import is_quick, print_table, timed

import jaxdyn as jd

MODEL = jd.models.pollinator_reduced
STEP = 1e-6


def central_differences(grid):
    """Two sweeps for each parameter."""
    columns = []
    for name, value in (MODEL.parameters | grid).items():
        ahead, behind = (jd.equilibria(MODEL, grid | {name: value + step}) for step in (STEP, -STEP))
        slots = slice(min(ahead.sizes["equilibrium"], behind.sizes["equilibrium"]))
        change = (
            ahead.equilibrium_state.values[..., slots, :] - behind.equilibrium_state.values[..., slots, :]
        )
        columns.append(change / (2 * STEP))
    return columns


def disagreement(ds, columns):
    """The 99th percentile: differences are meaningless in the cells beside a bifurcation."""
    exact = np.moveaxis(ds.equilibrium_gradient.values, -1, 0)
    errors = [
        np.abs(column - part[..., : column.shape[-2], :]).ravel()[::17] / (1 + np.abs(column).ravel()[::17])
        for column, part in zip(columns, exact, strict=True)
    ]
    return float(np.nanquantile(np.concatenate(errors), 0.99))


def main():
    points = 8 if is_quick() else 64
    ends = {"epsilon": 19, "c": 30, "beta": 15}
    grid = {name: np.linspace(0, end, points) for name, end in ends.items()}
    wrt = list(MODEL.parameters)
    sweep, _ = timed(lambda: jd.equilibria(MODEL, grid))
    implicit, ds = timed(lambda: jd.sensitivities(MODEL, grid, wrt=wrt))
    loaded = timed(lambda: jd.sensitivities(MODEL, grid, wrt=wrt).load(), repeats=1, warm=False)[0]
    differences, columns = timed(lambda: central_differences(grid), repeats=1, warm=False)
    rows = [
        ("`equilibria`", sweep),
        ("`sensitivities`, the sweep included", implicit),
        ("the same, with every elasticity read too", loaded),
        (f"central differences of {2 * len(wrt)} sweeps", differences),
    ]
    print_table(
        f"Gradients by all {len(wrt)} parameters of pollinator_reduced, {points}³ cells",
        ["method", "µs a cell", "× the sweep", "× faster than differences"],
        [(name, 1e6 * seconds / points**3, seconds / sweep, differences / seconds) for name, seconds in rows],
    )
    print(f"\nThe two agree to {disagreement(ds, columns):.0e} in 99 % of the entries.")


if __name__ == "__main__":
    main()
