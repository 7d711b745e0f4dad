"""The whole `jd.equilibria` call against multi-start peers: time a cell, and wrong cells."""

import functools
import resource
import subprocess
import sys

import numpy as np
import peers
from harness import is_quick, print_table, timed
from problems import FEEDBACK_LOOP, LEAFHOPPER, MORRIS_LECAR, Problem
from scipy import ndimage

import jaxdyn as jd
from jaxdyn.numerics.system import System

SIDE = 64 if is_quick() else 1024


def near_edges(counts: np.ndarray) -> np.ndarray:
    """The cells beside a change of count, where a search is most often wrong."""
    return ndimage.maximum_filter(counts, 3) != ndimage.minimum_filter(counts, 3)


def compare(problem: Problem) -> None:
    grid, size = problem.grid(SIDE), len(problem.model.states)
    seconds, ds = timed(lambda: jd.equilibria(problem.model, grid, progress=False), 3 if size < 4 else 1)
    true, is_at_bifurcation = problem.truth(grid)
    wrong = int(((ds.n_equilibria.values != true) & ~is_at_bifurcation).sum())
    rows = [["jaxdyn", 1e6 * seconds / true.size, f"{wrong:,} of {true.size:,}"]]
    inputs = problem.peer_inputs(grid)

    def add_peer(name: str, count, starts: int, stride: int, also=False) -> int:
        """Time it on every `stride`-th row and column, and check it there and at `also`."""
        points, sample = peers.sobol_starts(size, starts), np.zeros(true.shape, bool)
        sample[::stride, ::stride] = True

        def wrong_among(cells: np.ndarray) -> int:
            counts = count(*(part[cells.ravel()] for part in inputs), points)
            return int(((counts != true[cells]) & ~is_at_bifurcation[cells]).sum())

        seconds, wrong = timed(lambda: wrong_among(sample), 1, warm="SciPy" not in name)
        wrong += wrong_among(also & ~sample) if np.any(also) else 0
        checked = f"{wrong:,} of {np.sum(also | sample):,}"
        rows.append([f"{name}, {starts} starts", 1e6 * seconds / sample.sum(), checked])
        return wrong

    with_numba = peers.numba_multistart(problem.linearize, size)
    for starts in (32, 128, 512):
        if not add_peer("Numba", with_numba, starts, 8, near_edges(true)):
            break
    add_peer("vmap(optimistix.root_find)", peers.optimistix_multistart(System(problem.model).field), 32, 32)
    add_peer("SciPy fsolve", functools.partial(peers.scipy_multistart, problem.linearize), 32, 48)
    print_table(
        f"{problem.title}, {SIDE}×{SIDE}",
        ["method", "µs a cell", "wrong cells", "times jaxdyn's"],
        [[*row, row[1] / rows[0][1]] for row in rows],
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
        # First, because a new process starts with its parent's peak.
        scaling()
        for each in (LEAFHOPPER, MORRIS_LECAR, FEEDBACK_LOOP):
            compare(each)
