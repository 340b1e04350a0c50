"""One mask for each piece of a chip, from what its tiles see.

Pieces that *abut* belong to one drawn shape: they meet at a possible stitch, or at the rim of a coloured shape. Those
that abut and share a mask form a *feature*. A *conflict* is a pair of features on one mask with a gap between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fullchip.arrays import Bools, Floats, Ints
from fullchip.correct.colouring.balanced import balanced, cheapest_colours, first_colours
from fullchip.correct.colouring.shapes import chip_numbers
from fullchip.correct.split.cycles import odd_cycles
from fullchip.correct.split.pieces import Gaps, Survey
from fullchip.graphs import groups

# What each costs.
_STITCH = 1
_NOTCH = 5  # a gap within one shape, with one mask on both sides
_CONFLICT = 100
_BUTT = 1000  # a change of mask at the rim of a coloured shape, where nothing overlaps


class Assignment(NamedTuple):
    """Lengths are in the windows' unit, on the chip."""

    masks: list[Ints]  # for each survey, those of its pieces
    conflicts: Gaps  # the narrowest gap of each, narrowest first
    cycles: list[Floats]  # for each conflict, the middles (n, 2) of the gaps round it, its own first
    areas: Ints  # by mask
    shapes: int
    stitches: int
    unproven_shapes: int  # those in groups too tangled to be solved exactly


def assigned(surveys: Sequence[Survey], origins: Ints, masks: int) -> Assignment:
    """Whole shapes are coloured first. A group then takes its best colouring with stitches, if that has fewer flaws."""
    numbers, chip = _joined(surveys, origins)
    colours, is_unproven = chip.coloured_whole(masks)
    links = np.vstack([chip.gaps.ends, chip.abutting])
    if len(chip.slits):
        group = groups(len(colours), links)
        stitched, is_unproven = chip.coloured_in_pieces(colours, masks)
        is_better = np.bincount(group, chip.flaws(stitched)) < np.bincount(group, chip.flaws(colours))
        colours = np.where(is_better[group], stitched, colours)
    colours = balanced(colours, links, chip.fixed, chip.areas, masks)
    conflicts = chip.conflicts(colours)
    return Assignment(
        masks=[colours[own] for own in numbers],
        conflicts=conflicts,
        cycles=odd_cycles(conflicts, chip.gaps, chip.abutting, colours, masks),
        areas=np.bincount(colours, chip.areas, masks).astype(np.int64),
        shapes=len(np.unique(chip.shape)),
        stitches=int((~_alike(chip.abutting, colours)).sum()),
        unproven_shapes=len(np.unique(chip.shape[is_unproven])),
    )


@dataclass(frozen=True, eq=False)
class _Chip:
    """Its pieces."""

    fixed: Ints
    areas: Ints
    near: Gaps  # also those between pieces that merely abut
    slits: Ints  # (n, 2): the pieces on both sides of each

    @cached_property
    def rims(self) -> Ints:
        """(n, 2): the pieces that meet at the rim of a coloured shape."""
        return np.unique(self.near.ends[(self.near.squares == 0) & ~_alike(self.near.ends, self.fixed)], axis=0)

    @cached_property
    def abutting(self) -> Ints:
        return np.vstack([self.slits, self.rims])

    @cached_property
    def shape(self) -> Ints:
        return groups(len(self.fixed), self.abutting)

    @cached_property
    def gaps(self) -> Gaps:
        """One for each pair of pieces that should be on different masks."""
        real = self.near[self.near.is_facing | ~_alike(self.near.ends, self.shape)]
        return real[_first_of_each(real.ends)]

    def coloured_whole(self, masks: int) -> tuple[Ints, Bools]:
        """With no stitch but the designer's."""
        node = groups(len(self.fixed), self.slits)
        links = np.unique(np.sort(node[self.gaps.ends[~_alike(self.gaps.ends, self.shape)]]), axis=0)
        weights = np.repeat([_CONFLICT, -_BUTT], [len(links), len(self.rims)])
        fixed, areas = self.fixed[np.unique(node, return_index=True)[1]], np.bincount(node, self.areas).astype(np.int64)
        start = first_colours(links, fixed)
        colours, is_unproven = cheapest_colours(
            np.vstack([links, node[self.rims]]), weights, fixed, areas, start, masks
        )
        return colours[node], is_unproven[node]

    def coloured_in_pieces(self, start: Ints, masks: int) -> tuple[Ints, Bools]:
        apart = np.where(_alike(self.gaps.ends, self.shape), _NOTCH, _CONFLICT)
        weights = np.append(apart, np.repeat([-_STITCH, -_BUTT], [len(self.slits), len(self.rims)]))
        return cheapest_colours(
            np.vstack([self.gaps.ends, self.abutting]), weights, self.fixed, self.areas, start, masks
        )

    def conflicts(self, colours: Ints) -> Gaps:
        feature = self._features(colours)
        clashes = self.gaps[_alike(self.gaps.ends, colours) & ~_alike(self.gaps.ends, feature)]
        return clashes[_first_of_each(np.sort(feature[clashes.ends]))]

    def flaws(self, colours: Ints) -> Ints:
        """The cost of all but the stitches, each flaw counted at one of its pieces."""
        notches = self.gaps.ends[_alike(self.gaps.ends, self._features(colours))]
        found = self.conflicts(colours).ends, notches, self.rims[~_alike(self.rims, colours)]
        counts = [np.bincount(pairs[:, 0], minlength=len(colours)) for pairs in found]
        return np.asarray(np.dot([_CONFLICT, _NOTCH, _BUTT], counts))

    def _features(self, colours: Ints) -> Ints:
        return groups(len(colours), self.abutting[_alike(self.abutting, colours)])


def _joined(surveys: Sequence[Survey], origins: Ints) -> tuple[list[Ints], _Chip]:
    """For each survey, the chip's numbers of its pieces; and the chip. What several tiles see counts once."""
    seen_fixed = np.concatenate([survey.fixed for survey in surveys])
    numbers, count = chip_numbers([survey.pieces for survey in surveys], origins, seen_fixed)
    fixed, areas, seen = np.zeros(count, np.int64), np.zeros(count, np.int64), np.concatenate(numbers)
    fixed[seen] = seen_fixed
    np.add.at(areas, seen, np.concatenate([survey.areas for survey in surveys]))
    placed = list(zip(surveys, numbers, np.tile(origins, 2), strict=True))
    near = Gaps.joined(replace(one.gaps, ends=own[one.gaps.ends], boxes=one.gaps.boxes + by) for one, own, by in placed)
    rows = np.vstack([np.hstack([np.sort(own[one.sides]), one.stitches.slits + by]) for one, own, by in placed])
    slits = np.unique(rows, axis=0)[:, :2]
    return numbers, _Chip(fixed, areas, near.narrowest(), slits[slits[:, 0] != slits[:, 1]])


def _alike(pairs: Ints, values: Ints) -> Bools:
    return np.asarray(values[pairs[:, 0]] == values[pairs[:, 1]])


def _first_of_each(pairs: Ints) -> Ints:
    return np.sort(np.unique(pairs, axis=0, return_index=True)[1])
