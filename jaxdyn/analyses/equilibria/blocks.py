"""Searches one block of a grid, with a layer of its neighbours' cells around it."""

import dataclasses
from enum import IntEnum

import numpy as np

from jaxdyn.analyses.equilibria.search import Search, Settings
from jaxdyn.engine.run import Arrays, BlockResult
from jaxdyn.grid import Block, Grid
from jaxdyn.numerics.roots.stability import TYPE_BITS, Census, Description, Trait
from jaxdyn.numerics.roots.table import CONTINUUM, Crossing, Tally
from jaxdyn.numerics.system import System


class Status(IntEnum):
    NOT_COMPUTED = 0
    OK = 1
    NOT_ISOLATED = 2
    TOO_MANY_EQUILIBRIA = 3
    NEAR_BIFURCATION = 4
    INVALID_BOUNDS = 5
    UNDEFINED_FIELD = 6
    NOT_SMOOTH = 7


@dataclasses.dataclass(frozen=True)
class BlockSearch:
    """The task of the equilibria pass."""

    system: System
    grid: Grid
    settings: Settings
    max_equilibria: int
    #: So many singular roots belong to the model, and are no sign of a bifurcation.
    n_always_singular: int = 0
    keeps_roots: bool = True
    #: The budget of a proof, if one is wanted.
    max_boxes: int | None = None

    def __call__(self, block: Block, seeds: Arrays) -> BlockResult:
        search = self.search(block, seeds)
        own = self._own(block)
        proof: Arrays = {}
        if self.max_boxes is not None:
            proof = self._proof(block, search, self.max_boxes)
        tally = search.tally()
        cells = self._variables(search, own, Tally(*(part[own] for part in tally)))
        search.close()
        if proof:
            from jaxdyn.numerics.proof.outcome import Outcome

            # A proof is of the roots found, so it lapses where some of them are not reported.
            is_cut = np.isin(cells["equilibria_status"], [Status.TOO_MANY_EQUILIBRIA, Status.NOT_ISOLATED])
            outcome = np.where(
                proof["certified"] & is_cut, Outcome.TOO_MANY_ROOTS, proof["certification_status"]
            )
            proof = {
                "certified": np.asarray(outcome == Outcome.OK),
                "certification_status": outcome.astype("int8"),
            }
        # Counts are not comparable where some roots are loose or left out.
        counts = np.where((tally.n_loose > 0) | (tally.has_overflowed > 0), -1, tally.n_roots).astype("int16")
        seams = {
            f"{side} {axis}": counts.take(layers, axis)
            for axis, part in enumerate(own[:-1])
            for side, layers, has_neighbour in [
                ("low", [0, 1], part.start > 0),
                ("high", [-2, -1], part.stop < search.shape[axis]),
            ]
            if has_neighbour
        }
        return BlockResult(cells | proof, seams | seeds)

    def search(self, block: Block, seeds: Arrays) -> Search:
        """`seeds` may hold `rows` of the padded block, and `roots` that other blocks found there."""
        padded = self.padded(block)
        axes = {
            name: values[part]
            for (name, values), part in zip(self.grid.axes.items(), padded.slices, strict=True)
        }
        given = (seeds["rows"], seeds["roots"]) if seeds else None
        return with_enough_slots(
            self.system, dataclasses.replace(self.grid, axes=axes), self.settings, self.max_equilibria, given
        )

    def padded(self, block: Block) -> Block:
        return Block(
            tuple(max(start - 1, 0) for start in block.start), block.overlapped(self.grid.shape).stop
        )

    def _own(self, block: Block) -> tuple:
        starts = [min(start, 1) for start in block.start]
        return (
            *(slice(start, start + length) for start, length in zip(starts, block.shape, strict=True)),
            ...,
        )

    def _proof(self, block: Block, search: Search, max_boxes: int) -> Arrays:
        """Certify the block, and add to the search any roots that the proof turns up."""
        from jaxdyn.analyses.certification import certify_block

        searched = search.roots()[self._own(block)]
        used = searched[..., : max(int(search.tally().n_roots.max()), 1), :]
        roots, proof = certify_block(self.system, self.grid, block, used, max_boxes=max_boxes)
        if np.count_nonzero(~np.isnan(roots)) > np.count_nonzero(~np.isnan(used)):
            order = np.lexsort(np.moveaxis(roots, -1, 0)[::-1], axis=-1)
            search.replace_roots(
                search.rows[self._own(block)], np.take_along_axis(roots, order[..., None], axis=-2)
            )
        return proof

    def _variables(self, search: Search, own: tuple, tally: Tally) -> Arrays:
        found = search.describe(search.rows[own], self.keeps_roots)
        is_continuum = tally.n_loose >= CONTINUUM
        has_too_many = (tally.has_overflowed > 0) | (found.census.n_equilibria > self.max_equilibria)
        causes = {
            Status.INVALID_BOUNDS: ~found.has_room,
            Status.UNDEFINED_FIELD: tally.is_defined == 0,
            Status.NOT_ISOLATED: is_continuum,
            Status.TOO_MANY_EQUILIBRIA: has_too_many,
            Status.NOT_SMOOTH: found.census.n_not_smooth > 0,
            Status.NEAR_BIFURCATION: found.census.n_singular > self.n_always_singular,
        }
        if is_continuum.any() or has_too_many.any():
            on_continuum = is_continuum[..., None] & (found.traits & Trait.SINGULAR > 0)
            found = _without(found, on_continuum, self.max_equilibria)
        n_slots = int(found.census.n_equilibria.max())
        cells = {
            "n_equilibria": found.census.n_equilibria,
            "n_interior": found.census.n_interior,
            "n_stable": found.census.n_stable,
            "n_stable_interior": found.census.n_stable_interior,
            "equilibria_status": np.select(list(causes.values()), list(causes), Status.OK).astype("int8"),
            "bounds_crossed": np.maximum(tally.crossing, Crossing.NONE).astype("int8"),
            "equilibrium_type": found.traits[..., :n_slots] & TYPE_BITS,
        }
        if self.keeps_roots:
            arrays = {
                "equilibrium_state": found.state,
                "eigenvalue_real": found.real,
                "eigenvalue_imag": found.imag,
            }
            cells |= {name: values[..., :n_slots, :] for name, values in arrays.items()}
        return {name: np.asarray(values) for name, values in cells.items()}


def with_enough_slots(
    system: System,
    box: Grid,
    settings: Settings,
    max_equilibria: int,
    seeds: tuple[np.ndarray, np.ndarray] | None = None,
) -> Search:
    """Search a box, and again with a larger table while a cell overflows."""
    values = [box.axes[name] if name in box.axes else np.array([box.fixed[name]]) for name in box.names]
    while True:
        search = Search(system, values, box.swept, settings, seeds)
        if settings.slots >= max_equilibria or not search.tally().has_overflowed.any():
            return search
        settings = dataclasses.replace(settings, slots=8 * settings.slots)


def _without(found: Description, is_dropped: np.ndarray, most: int) -> Description:
    """Close the gaps that dropped roots leave, and keep the first `most` of the others."""
    order = np.argsort(is_dropped, axis=-1, kind="stable")[..., :most]
    is_gap = np.take_along_axis(is_dropped, order, axis=-1)
    traits = np.where(is_gap, 0, np.take_along_axis(found.traits, order, axis=-1))
    state, real, imag = (
        None
        if values is None
        else np.where(is_gap[..., None], np.nan, np.take_along_axis(values, order[..., None], axis=-2))
        for values in found[:3]
    )
    return Description(state, real, imag, traits, Census.of(traits, -1), found.has_room)
