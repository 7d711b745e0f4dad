"""Carries roots across the borders of blocks, so that the result does not depend on them.

Adjacent blocks both search the two layers of cells along their border. Where one found more, the
other is searched again, with some of those roots as seeds.
"""

import numpy as np

from jaxdyn.analyses.equilibria.blocks import BlockSearch
from jaxdyn.analyses.equilibria.search import MAX_SEEDS
from jaxdyn.engine.run import Arrays
from jaxdyn.engine.threads import in_parallel
from jaxdyn.grid import Block

# One seed spreads along its whole branch; the others are for other branches.
_SEEDS_A_SEAM = 4


def seeds_for_poorer_blocks(task: BlockSearch, notes: dict[Block, Arrays]) -> dict[Block, Arrays]:
    """The pass's `revise`."""
    by_start = {block.start: block for block in notes}
    wishes: dict[Block, list[tuple[Block, np.ndarray]]] = {}
    for block in notes:
        for axis in range(len(block.start)):
            if above := by_start.get((*block.start[:axis], block.stop[axis], *block.start[axis + 1 :])):
                surplus = _surplus(notes[block][f"high {axis}"], notes[above][f"low {axis}"])
                for giver, taker, is_short in [(block, above, surplus > 0), (above, block, surplus < 0)]:
                    cells = np.argwhere(is_short) + task.padded(above).start
                    # A seed that did not take once will not take again.
                    cells = cells[~np.isin(_rows(task, taker, cells), notes[taker].get("rows", []))]
                    if len(cells):
                        chosen = np.linspace(0, len(cells) - 1, min(len(cells), _SEEDS_A_SEAM)).astype(int)
                        wishes.setdefault(giver, []).append((taker, cells[chosen]))

    def gifts(giver: Block) -> list[tuple[Block, np.ndarray, np.ndarray]]:
        # Searching again is cheaper than keeping every block's border in case it is needed.
        roots = task.search(giver, _seeds(notes[giver])).roots()
        flat = roots.reshape(-1, *roots.shape[-2:])
        return [
            (taker, _rows(task, taker, cells), flat[_rows(task, giver, cells)])
            for taker, cells in wishes[giver]
        ]

    due: dict[Block, Arrays] = {}
    for given in in_parallel(gifts, wishes):
        for taker, rows, roots in given:
            held = due.get(taker, _seeds(notes[taker]))
            if len(held.get("rows", ())) + len(rows) <= MAX_SEEDS:
                due[taker] = _joined(held, rows, roots)
    return due


def _surplus(counts: np.ndarray, other_counts: np.ndarray) -> np.ndarray:
    return np.where((counts < 0) | (other_counts < 0), 0, counts - other_counts)


def _rows(task: BlockSearch, block: Block, cells: np.ndarray) -> np.ndarray:
    padded = task.padded(block)
    return np.ravel_multi_index(tuple((cells - padded.start).T), padded.shape)


def _seeds(notes: Arrays) -> Arrays:
    return {name: notes[name] for name in ("rows", "roots") if name in notes}


def _joined(held: Arrays, rows: np.ndarray, roots: np.ndarray) -> Arrays:
    if not held:
        return {"rows": rows, "roots": roots}
    n_slots = max(held["roots"].shape[1], roots.shape[1])
    parts = [
        np.pad(part, [(0, 0), (0, n_slots - part.shape[1]), (0, 0)], constant_values=np.nan)
        for part in (held["roots"], roots)
    ]
    return {"rows": np.append(held["rows"], rows), "roots": np.concatenate(parts)}
