"""The whole `jd.equilibria` call against multi-start peers: time a cell, and wrong cells."""

import functools
import resource
import subprocess
import sys

import numpy as np
import peers
from harness import is_quick, print_table, timed
from problems import FEEDBACK_LOOP, LEAFHOPPER, MORRIS_LECAR, Problem

import jaxdyn as jd
from jaxdyn.numerics.system import System

SIDE = 64 if is_quick() else 1024


def peer_row(name, count, problem: Problem, stride: int, starts: int, repeats: int = 1):
    """Time a peer on every `stride`-th row and column."""
    grid = {axis: values[::stride] for axis, values in problem.grid(SIDE).items()}
    inputs = [*problem.peer_inputs(grid), peers.sobol_starts(len(problem.model.states), starts)]
    count(*(part[: None if "optimistix" in name else 1] for part in inputs))
    seconds, counts = timed(lambda: count(*inputs), repeats, warm=False)
    true, is_at_bifurcation = (part.ravel() for part in problem.truth(grid))
    wrong = int(((counts != true) & ~is_at_bifurcation).sum())
    return [f"{name}, {starts} starts", true.size, 1e6 * seconds / true.size, wrong]


def compare(problem: Problem) -> None:
    grid = problem.grid(SIDE)
    seconds, ds = timed(lambda: jd.equilibria(problem.model, grid, progress=False))
    true, is_at_bifurcation = problem.truth(grid)
    wrong = int(((ds.n_equilibria.values != true) & ~is_at_bifurcation).sum())
    rows = [["jaxdyn", true.size, 1e6 * seconds / true.size, wrong]]

    with_numba = peers.numba_multistart(problem.linearize, len(problem.model.states))
    for starts in (8, 32, 128, 512, 2048):
        rows.append(peer_row("Numba", with_numba, problem, 4 if starts > 32 else 2, starts))
        if rows[-1][-1] == 0:
            break
    with_optimistix = peers.optimistix_multistart(System(problem.model).field)
    rows.append(peer_row("vmap(optimistix.root_find)", with_optimistix, problem, 16, 32))
    with_scipy = functools.partial(peers.scipy_multistart, problem.linearize)
    rows.append(peer_row("SciPy fsolve", with_scipy, problem, 32, 32))
    print_table(
        f"{problem.title}, {SIDE}×{SIDE}",
        ["method", "cells run", "µs a cell", "wrong cells", "times jaxdyn's"],
        [[*row, row[2] / rows[0][2]] for row in rows],
    )


def scaling_row(side: int) -> None:
    """Runs in a process of its own, so that the peak is this grid's."""
    seconds, ds = timed(lambda: jd.equilibria(LEAFHOPPER.model, LEAFHOPPER.grid(side), progress=False), 2)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(side**2, seconds, ds.nbytes / 1e9, peak / 1e9)


def scaling() -> None:
    rows = []
    for side in (round(SIDE / 10**0.5), SIDE, round(SIDE * 10**0.5)):
        output = subprocess.check_output([sys.executable, __file__, "--side", str(side)], text=True)
        cells, seconds, result, peak = np.array(output.split(), float).tolist()
        rows.append([cells, seconds, seconds / rows[-1][1] if rows else "", result, peak])
    print_table(
        "Scaling on leafhopper", ["cells", "seconds", "times the row above", "result, GB", "peak, GB"], rows
    )


if __name__ == "__main__":
    if "--side" in sys.argv:
        scaling_row(int(sys.argv[-1]))
    else:
        for each in (LEAFHOPPER, MORRIS_LECAR, FEEDBACK_LOOP):
            compare(each)
        scaling()
