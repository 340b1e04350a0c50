"""A chip's hotspots: counted, held against the waivers, and grouped by pattern, in bounded memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fullchip.arrays import Floats, Ints, first_of_each
from fullchip.layout.write.lyrdb import Hotspot
from fullchip.recipe.settings import Recipe
from fullchip.recipe.waivers import Waiver
from fullchip.verify.hotspots.findings import NOTES, Finding, Hotspots, pixel_nm
from fullchip.verify.hotspots.patterns import final_patterns

MARKERS_KEPT = 1000  # of each kind
COMMONEST = 300  # groups that a report lists even if no map marks them; and as many waived ones
_GROUPS_KEPT = 5000  # the largest of each kind; a pattern that comes back after it was dropped is undercounted
_MARKS_KEPT = 500  # of each kind, for the maps; and as many waived ones
_FINEST_SQUARE_NM = 4.0  # no two hotspots of a kind lie in one


class Group(NamedTuple):
    """Hotspots of one kind and pattern, all waived alike."""

    worst: Hotspot
    copies: int
    badness: float = 0  # of the worst; see `Hotspots.badness`
    marks_um: Sequence[Sequence[float]] = ()  # the centres of those that the maps mark


@dataclass(frozen=True, eq=False)
class Entries(Hotspots):
    waiver: Ints  # the index of the first that accepts the hotspot, or −1
    overhang_nm: Floats  # how far it reaches out of that waiver's box
    copies: Ints

    def worst_first(self) -> "Entries":
        return self[np.lexsort((-self.badness, self.waiver >= 0))]

    @property
    def group_keys(self) -> NDArray[np.complex128]:
        """Equal for those of one group."""
        return np.asarray(self.pattern + 1j * (self.finding + len(Finding) * self.waiver))

    def described(self, recipe: Recipe, waivers: Sequence[Waiver]) -> list[Hotspot]:
        described = []
        for row, (number, waiver) in enumerate(zip(self.finding.tolist(), self.waiver.tolist(), strict=True)):
            finding, box_nm, pattern = Finding(number), self.box_nm[row], self.pattern[row]
            note = NOTES[finding].format(self.value[row])
            note += f"; waived: {waivers[waiver].reason}" if waiver >= 0 else ""
            note += f"; overhangs the waiver's box by {self.overhang_nm[row]:.1f} nm" if self.overhang_nm[row] else ""
            severity = "waived" if waiver >= 0 else finding.severity
            described.append(
                Hotspot(finding.kind.name.lower(), box_um(box_nm, recipe), note, severity, f"{pattern:012x}")
            )
        return described


@dataclass(frozen=True, eq=False)
class HotspotRegister:
    counts: Ints  # [finding, waiver]; the last column is for no waiver
    overhang_nm: Floats  # the farthest that each waiver's hotspots reach out of its box
    listed: Entries  # by kind; within one, the worst first and the waived last
    groups: Entries  # the worst of each, the largest group first
    marks: Entries  # the worst of each kind in each square of a grid, so that they show where on the chip a kind lies
    square_nm: Floats  # [kind, whether waived]: the side of those squares

    @classmethod
    def of(cls, hotspots: Hotspots, waivers: Sequence[Waiver]) -> "HotspotRegister":
        """From hotspots in the chip's coordinates. Only a `merged` register is in order."""
        entries = _entries(replace(hotspots, pattern=final_patterns(hotspots)), waivers)
        counts = np.zeros((len(Finding), len(waivers) + 1), np.int64)
        np.add.at(counts, (entries.kind, entries.waiver), 1)
        overhang_nm = np.zeros(len(waivers) + 1)
        np.maximum.at(overhang_nm, entries.waiver, entries.overhang_nm)
        return cls(counts, overhang_nm[:-1], entries, entries, entries, np.full((len(Finding), 2), _FINEST_SQUARE_NM))

    @classmethod
    def merged(cls, parts: Sequence["HotspotRegister"]) -> "HotspotRegister":
        listed = Entries.joined(part.listed for part in parts).worst_first()
        rows = Entries.joined(part.groups for part in parts).worst_first()
        _, first, group = np.unique(rows.group_keys, return_index=True, return_inverse=True)
        groups = replace(rows[first], copies=np.bincount(group, rows.copies).astype(np.int64))
        groups = groups[np.lexsort((first, -groups.copies))]
        kept = first_of_each(groups.finding + len(Finding) * (groups.waiver >= 0), _GROUPS_KEPT)
        return cls(
            np.sum([part.counts for part in parts], 0),
            np.max([part.overhang_nm for part in parts], 0),
            listed[first_of_each(listed.finding, MARKERS_KEPT)],
            groups[np.sort(kept)],
            *_thinned(Entries.joined(part.marks for part in parts), np.max([part.square_nm for part in parts], 0)),
        )

    def described_groups(self, recipe: Recipe, waivers: Sequence[Waiver]) -> list[Group]:
        """The largest of each kind, and those that have marks; the largest first. A mark revives a dropped group."""
        marks_um: dict[complex, list[Sequence[float]]] = {}
        for key, centre_um in zip(self.marks.group_keys.tolist(), (self.marks.centre_nm / 1000).tolist(), strict=True):
            marks_um.setdefault(key, []).append(centre_um)
        is_kept = np.isin(self.groups.group_keys, self.marks.group_keys)
        is_kept[first_of_each(2 * self.groups.kind + (self.groups.waiver >= 0), COMMONEST)] = True
        rows = Entries.joined([self.groups[is_kept], self.marks])
        rows = rows[np.sort(np.unique(rows.group_keys, return_index=True)[1])]
        marked = [marks_um.get(key, []) for key in rows.group_keys.tolist()]
        copies = np.maximum(rows.copies, list(map(len, marked))).tolist()
        groups = map(Group, rows.described(recipe, waivers), copies, rows.badness.tolist(), marked)
        # Equals go by their patterns, which scatter them over the chip.
        return sorted(groups, key=lambda one: (-one.copies, not one.marks_um, -one.badness, one.worst.pattern))

    def waiver_notices(self, waivers: Sequence[Waiver]) -> Iterator[str]:
        """On the waivers that accept nothing, or more than their box holds."""
        for index, waiver in enumerate(waivers):
            if waiver.pattern and not int(waiver.pattern, 16):
                yield (
                    f"Notice: waiver {index + 1} accepts no hotspot, as the pattern {waiver.pattern} no longer "
                    "matches: it stood for every fault far from the drawing. Waive each by its own pattern."
                )
            elif not self.counts[:, index].any():
                yield f"Waiver {index + 1} accepts no hotspot: {waiver.reason}"
            elif self.overhang_nm[index]:
                yield (
                    f"Warning: waiver {index + 1} accepts a hotspot that overhangs its box by "
                    f"{self.overhang_nm[index]:.1f} nm, as format 1 asks only for the centre. "
                    "With format = 2 in the file, a box must hold all of a hotspot."
                )


def box_um(box_nm: Floats, recipe: Recipe) -> tuple[float, float, float, float]:
    """With enough of a margin that even a point can be seen."""
    margins = pixel_nm(recipe) * np.array([-1, -1, 1, 1])
    x0, y0, x1, y1 = ((box_nm + margins) / 1000).round(6).tolist()
    return x0, y0, x1, y1


def _thinned(marks: Entries, square_nm: Floats) -> tuple[Entries, Floats]:
    """The worst in each square, and the squares' sides, which double until a kind's marks are few enough."""
    marks = marks.worst_first()
    while True:
        sort = 2 * marks.kind + (marks.waiver >= 0)
        x, y = np.floor(marks.centre_nm.T / square_nm.ravel()[sort]).astype(np.int64)
        first = np.sort(np.unique(((x << 28) + y) * square_nm.size + sort, return_index=True)[1])
        marks, excess = marks[first], np.bincount(sort[first], minlength=square_nm.size) / _MARKS_KEPT
        if excess.max() <= 1:
            return marks, square_nm
        doublings = np.ceil(np.log2(excess.clip(1)) / 2)  # fewer cannot do, as one joins only four squares
        square_nm = square_nm * 2 ** doublings.reshape(square_nm.shape)


def _entries(hotspots: Hotspots, waivers: Sequence[Waiver]) -> Entries:
    found, overhang_nm = np.full(len(hotspots), -1), np.zeros(len(hotspots))
    for number, waiver in reversed(list(enumerate(waivers))):
        meets = waiver.holds(hotspots.box_nm)
        if waiver.kind:
            meets &= hotspots.kind == Finding[waiver.kind.upper()]
        if waiver.pattern:
            meets &= hotspots.pattern == int(waiver.pattern, 16)
        found[meets], overhang_nm[meets] = number, waiver.overhang_nm(hotspots.box_nm[meets])
    return Entries(**vars(hotspots), waiver=found, overhang_nm=overhang_nm, copies=np.ones_like(found))
