"""A certified map against a multi-start that proves nothing, and the cost of a proof by number of states."""

import jax.numpy as jnp
import numpy as np
import peers
from harness import is_quick, print_table, timed
from problems import LEAFHOPPER

import jaxdyn as jd

SIDE = 32 if is_quick() else 512
PEER_STARTS = 512


def certified_map(model, grid, repeats):
    """Microseconds a cell, and the result."""
    jd.equilibria(model, {name: values[:2] for name, values in grid.items()}, certify=True, progress=False)
    seconds, ds = timed(lambda: jd.equilibria(model, grid, certify=True, progress=False), repeats, warm=False)
    return 1e6 * seconds / ds.certified.size, ds


def against_multistart() -> None:
    grid = LEAFHOPPER.grid(SIDE)
    cost, ds = certified_map(LEAFHOPPER.model, grid, repeats=3)
    true, is_at_bifurcation = LEAFHOPPER.truth(grid)
    wrong = (ds.n_equilibria.values != true) & (ds.certified.values | ~is_at_bifurcation)
    rows = [["jaxdyn, certified", true.size, cost, 100 * float(ds.certified.mean()), int(wrong.sum())]]

    count = peers.numba_multistart(LEAFHOPPER.linearize, len(LEAFHOPPER.model.states))
    inputs = LEAFHOPPER.peer_inputs({name: values[::2] for name, values in grid.items()})
    starts = peers.sobol_starts(len(LEAFHOPPER.model.states), PEER_STARTS)
    seconds, counts = timed(lambda: count(*inputs, starts), repeats=1)
    wrong = (counts != true[::2, ::2].ravel()) & ~is_at_bifurcation[::2, ::2].ravel()
    rows.append(
        [f"Numba, {PEER_STARTS} starts", counts.size, 1e6 * seconds / counts.size, 0, int(wrong.sum())]
    )
    print_table(
        f"Certified leafhopper map, {SIDE}×{SIDE}",
        ["method", "cells run", "µs a cell", "% proved", "wrong cells", "times jaxdyn's"],
        [[*row, row[2] / cost] for row in rows],
    )


def food_chain(n_states: int) -> jd.Model:
    """Logistic species, each of which also eats the one before. Any set of them may coexist."""

    def field(x, p):
        eaten = p.attack * x[:-1] * x[1:] / (1 + x[:-1])
        return x * (p.growth - x) - jnp.append(eaten, 0) + 0.5 * jnp.append(0, eaten)

    return jd.Model(field, {f"x{level}": (0, 4) for level in range(n_states)}, {"attack": 1, "growth": 1})


def by_number_of_states() -> None:
    side = 4 if is_quick() else 48
    grid = {"attack": np.linspace(0.5, 0.9, side), "growth": np.linspace(0.9, 1.1, side)}
    rows = []
    for n_states in range(2, 3 if is_quick() else 7):
        cost, ds = certified_map(food_chain(n_states), grid, repeats=1)
        growth = cost / rows[-1][3] if rows else ""
        rows.append([n_states, float(ds.n_equilibria.mean()), 100 * float(ds.certified.mean()), cost, growth])
    print_table(
        f"Certified food chains, {side}×{side}",
        ["states", "equilibria a cell", "% proved", "µs a cell", "times the row above"],
        rows,
    )


if __name__ == "__main__":
    against_multistart()
    by_number_of_states()
