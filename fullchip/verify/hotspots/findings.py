"""Hotspots: what is found where, and how neighbouring tiles come to count each once.

Boxes of one family that nearly touch are one hotspot. A tile keeps those that reach its core. Those well inside are
its own; those on the rim may have been seen by a neighbour too, and are joined again as the tiles are summed.
"""

from dataclasses import dataclass, replace
from enum import IntEnum, unique
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fullchip.arrays import Floats, Ints, offsets_of
from fullchip.columns import Columns
from fullchip.geometry.index import near
from fullchip.graphs import groups
from fullchip.recipe.settings import Recipe

# In pixels. Tiles whose lattices differ can put one fault a pixel or two apart.
_REACH = 1.5
_JOIN = 2.5
_RIM = _REACH + _JOIN + 2  # a hotspot this far from a core meets none of that core's
_CROWD = 1000  # hotspots


@unique
class Finding(IntEnum):
    """What can be found at a place. Stored results hold these numbers, which run on without a gap."""

    EXTRA = 0
    MISSING = 1
    HOLE = 2
    BRIDGED = 3
    BROKEN = 4
    NEAR_BRIDGE = 5
    PINCH = 6
    LOST_SITE = 7
    MASK_RULE = 8
    PRINTED_ASSIST = 9
    EPE_LIMIT = 10
    PV_BAND_LIMIT = 11
    DOF_LIMIT = 12
    PHASE_CONFLICT = 13
    CLUSTER_TOO_LARGE = 14
    NOT_A_CONTACT = 15
    CLUSTER_UNFORMED = 16
    CLUSTER_MISPLACED = 17
    GUIDES_COLLIDE = 18
    CONTACT_ERROR = 19
    STRAY_HOLE = 20
    GUIDE_TOLERANCE = 21
    CLOSED_GAP = 22
    # The rules behind MASK_RULE. A place that breaks several is named after the last.
    MASK_GRID = 23
    MASK_JOG = 24
    ASSIST_AREA = 25
    ASSIST_SPACE = 26
    ASSIST_WIDTH = 27
    MASK_SPACE = 28
    MASK_WIDTH = 29
    UNRESOLVED_PITCH = 30
    OUTLINE_LIMIT = 31
    # More rules behind MASK_RULE.
    MASK_CORNER = 32
    ASSIST_LENGTH = 33
    HOLE_AREA = 34
    MASK_AREA = 35
    # Between the layers of a mask set.
    COVERAGE = 36
    ENCLOSURE = 37
    SPACING = 38
    END_CAP = 39
    GATE_CD = 40  # too short; the next two count as this one
    GATE_TOO_LONG = 41
    GATE_SPREAD = 42
    # Of a split layer.
    SPLIT_CONFLICT = 43

    @property
    def kind(self) -> "Finding":
        """What it is counted, listed and waived as."""
        return _KINDS.get(self, self)

    @property
    def severity(self) -> str:
        """Faults and limits decide the verdict."""
        if self in (Finding.PRINTED_ASSIST, Finding.PHASE_CONFLICT, Finding.GUIDE_TOLERANCE, Finding.CLOSED_GAP):
            return "warning"
        return "limit" if self.name.endswith("_LIMIT") else "fault"


_RULES = (*range(Finding.MASK_GRID, Finding.MASK_WIDTH + 1), *range(Finding.MASK_CORNER, Finding.MASK_AREA + 1))
_KINDS = {
    **dict.fromkeys(_RULES, Finding.MASK_RULE),
    **dict.fromkeys((Finding.GATE_TOO_LONG, Finding.GATE_SPREAD), Finding.GATE_CD),
}
_KIND_OF = np.array([finding.kind for finding in Finding], np.int64)
_LEAST_IS_WORST = (
    *range(Finding.COVERAGE, Finding.GATE_CD + 1),
    Finding.DOF_LIMIT,
    Finding.PHASE_CONFLICT,
    Finding.UNRESOLVED_PITCH,
    Finding.SPLIT_CONFLICT,
    *(rule for rule in _RULES if rule != Finding.MASK_GRID),
)

# Each takes the hotspot's value.
NOTES = {
    Finding.EXTRA: "prints away from the drawing",
    Finding.MISSING: "the shape fails to print",
    Finding.HOLE: "fails to print well inside the drawing",
    Finding.BRIDGED: "the print closes a drawn space",
    Finding.BROKEN: "the print of the shape is cut through",
    Finding.NEAR_BRIDGE: "a printed gap is below verify.min_neck_nm",
    Finding.PINCH: "a printed neck is below verify.min_neck_nm",
    Finding.LOST_SITE: "no printed edge within verify.search_nm",
    Finding.PRINTED_ASSIST: "the assist prints",
    Finding.EPE_LIMIT: "EPE {:+.2f} nm, beyond limits.epe_nm",
    Finding.OUTLINE_LIMIT: "print and drawing part by {:.1f} nm, beyond 1.5 times limits.epe_nm",
    Finding.PV_BAND_LIMIT: "PV band {:.2f} nm, above limits.pv_band_nm",
    Finding.DOF_LIMIT: "DOF {:.0f} nm, below limits.dof_nm",
    Finding.PHASE_CONFLICT: "one phase on both sides of a gap, at a distance of {:.3g} by altpsm.distance",
    Finding.CLUSTER_TOO_LARGE: "no guide: the contact's cluster has more than dsa.most_contacts",
    Finding.NOT_A_CONTACT: "no guide: this shape, or one in its cluster, is oblong or larger than dsa.guide_nm",
    Finding.CLUSTER_UNFORMED: "no guide: none that was tried forms one hole for each of these contacts",
    Finding.CLUSTER_MISPLACED: "the best guide leaves these contacts an EPE of {:.2f} nm, above dsa.limit_nm",
    Finding.GUIDES_COLLIDE: "the guides of two clusters are nearer than verify.min_neck_nm",
    Finding.CONTACT_ERROR: "the contact is off by {:.2f} nm at a process corner, beyond dsa.contact_tolerance",
    Finding.STRAY_HOLE: "a hole forms where no contact is drawn",
    Finding.GUIDE_TOLERANCE: "the guide's edge is {:.2f} times its tolerance off at a process corner",
    Finding.CLOSED_GAP: "a drawn gap of {:.2f} nm was closed, as it is within cleanup.gap_nm",
    Finding.MASK_GRID: "a vertex lies {:.3g} nm off mask.grid_nm",
    Finding.MASK_JOG: "step {:.2f} nm, below mask.min_jog_nm",
    Finding.ASSIST_AREA: "assist area {:.1f} nm², below assist.min_area_nm2",
    Finding.ASSIST_SPACE: "space {:.2f} nm beside an assist, below assist.min_space_nm",
    Finding.ASSIST_WIDTH: "assist width {:.2f} nm, below assist.min_width_nm",
    Finding.MASK_SPACE: "space {:.2f} nm, below mask.min_space_nm",
    Finding.MASK_WIDTH: "width {:.2f} nm, below mask.min_width_nm",
    Finding.MASK_CORNER: "corner to corner {:.2f} nm, below mask.min_corner_nm",
    Finding.ASSIST_LENGTH: "assist length {:.2f} nm, below assist.min_length_nm",
    Finding.HOLE_AREA: "hole area {:.1f} nm², below mask.min_area_nm2",
    Finding.MASK_AREA: "area {:.1f} nm², below mask.min_area_nm2",
    Finding.UNRESOLVED_PITCH: "pitch {:.1f} nm, below the finest that the source images in that direction",
    Finding.SPLIT_CONFLICT: "one mask on both sides of a gap of {:.1f} nm, below split.space_nm",
    Finding.COVERAGE: "{:.1%} covered, below the check's least",
    Finding.ENCLOSURE: "enclosure {:.1f} nm, below the check's least_nm",
    Finding.SPACING: "spacing {:.1f} nm, below the check's least_nm",
    Finding.END_CAP: "end cap {:.1f} nm, below the check's least_nm",
    Finding.GATE_CD: "the gate prints {:.1f} nm long, below the check's least_nm",
    Finding.GATE_TOO_LONG: "the gate prints {:.1f} nm long, above the check's most_nm",
    Finding.GATE_SPREAD: "the gate's length varies by {:.1f} nm, above the check's most_spread_nm",
}


def pixel_nm(recipe: Recipe) -> float:
    """The pixel on which faults are sought: a seventh of the image's finest period, or less for a tiny neck limit."""
    return min(10 * recipe.scale, max(recipe.verify.min_neck_nm / 2, 5 * recipe.scale))


@dataclass(frozen=True, eq=False)
class Hotspots(Columns):
    finding: Ints
    box_nm: Floats  # (n, 4): x0, y0, x1, y1
    value: Floats  # what `NOTES` says of the finding
    pattern: Ints  # see `patterns_at`

    @classmethod
    def of(cls, finding: Finding | Ints, boxes_nm: ArrayLike, value: ArrayLike = 0.0) -> "Hotspots":
        boxes = np.reshape(boxes_nm, (-1, 4)).astype(float)
        zeros = np.zeros(len(boxes), np.int64)
        return cls(zeros + finding, boxes, zeros + np.asarray(value, float), zeros)

    @classmethod
    def none(cls) -> "Hotspots":
        return cls.of(Finding.EXTRA, [])

    @property
    def kind(self) -> Ints:
        """As `Finding.kind`."""
        return _KIND_OF.take(self.finding)

    @property
    def badness(self) -> Floats:
        """Of two hotspots of one finding, the worse has more."""
        return np.where(np.isin(self.finding, _LEAST_IS_WORST), -self.value, abs(self.value))

    @property
    def centre_nm(self) -> Floats:
        return (self.box_nm[:, :2] + self.box_nm[:, 2:]) / 2

    def shifted(self, by_nm: ArrayLike) -> Self:
        return replace(self, box_nm=self.box_nm + np.tile(by_nm, 2))


def chained(hotspots: Hotspots, pixel_nm: float) -> Hotspots:
    """One hotspot for each chain of near ones. A missing stretch that another tile sees as a break is one."""
    return _united(*_chains(hotspots, pixel_nm)) if len(hotspots) > 1 else hotspots


def _chains(hotspots: Hotspots, pixel_nm: float) -> tuple[Hotspots, Ints]:
    """The hotspots, thinned if they crowd, and the number of each one's chain."""
    if len(hotspots) > _CROWD:
        hotspots = _uncrowded(hotspots, _JOIN * pixel_nm)
    links = np.column_stack(near(hotspots.box_nm, hotspots.box_nm, _JOIN * pixel_nm))
    family = np.where(hotspots.finding == Finding.MISSING, Finding.BROKEN, hotspots.kind)
    return hotspots, groups(len(hotspots), links[family[links[:, 0]] == family[links[:, 1]]])


def _uncrowded(hotspots: Hotspots, cell_nm: float) -> Hotspots:
    """Those of one finding and of like size on one spot as one, so that chaining need not visit each two of them."""
    places = np.hstack([hotspots.centre_nm, hotspots.box_nm[:, 2:] - hotspots.box_nm[:, :2]])
    keys = np.column_stack([hotspots.finding, np.floor(places / cell_nm).astype(np.int64)])
    order = np.lexsort(keys.T)
    return _united(hotspots[order], np.diff(keys[order], axis=0, prepend=keys[order[:1]]).any(1).cumsum())


def _united(hotspots: Hotspots, group: Ints) -> Hotspots:
    """One hotspot round each group, with its last finding, and the worst value of that."""
    spots = hotspots[np.lexsort((-hotspots.badness, -hotspots.finding, group))]
    starts = offsets_of(np.bincount(group))[:-1]
    box_nm = np.hstack(
        [np.minimum.reduceat(spots.box_nm[:, :2], starts), np.maximum.reduceat(spots.box_nm[:, 2:], starts)]
    )
    return Hotspots(spots.finding[starts], box_nm, spots.value[starts], np.maximum.reduceat(spots.pattern, starts))


def shared_out(hotspots: Hotspots, core_nm: Floats, pixel_nm: float) -> tuple[Hotspots, Hotspots]:
    """A tile's hotspots: those that are its own, and those on its rim."""
    outward = np.array([-1, -1, 1, 1]) * pixel_nm
    reach, inner = core_nm + _REACH * outward, core_nm - _RIM * outward
    spots = hotspots[((hotspots.box_nm[:, :2] <= reach[2:]) & (hotspots.box_nm[:, 2:] >= reach[:2])).all(1)]
    spots = chained(replace(spots, box_nm=spots.box_nm.clip(np.tile(reach[:2], 2), np.tile(reach[2:], 2))), pixel_nm)
    own = (spots.box_nm[:, :2] > inner[:2]).all(1) & (spots.box_nm[:, 2:] < inner[2:]).all(1)
    return spots[own], spots[~own]


def enclosed(rim_spots: Hotspots, cores_nm: Floats, pixel_nm: float) -> tuple[Hotspots, Hotspots]:
    """Of those on some cores' rims: the chains that no other core can add to, each as one; and the rest, unjoined."""
    if not len(rim_spots):
        return rim_spots, rim_spots
    spots, chain = _chains(rim_spots, pixel_nm)
    boxes_nm = spots.box_nm + _RIM * pixel_nm * np.array([-1, -1, 1, 1])
    spot, core = near(boxes_nm, cores_nm)
    sides_nm = np.minimum(boxes_nm[spot, 2:], cores_nm[core, 2:]) - np.maximum(boxes_nm[spot, :2], cores_nm[core, :2])
    bare_nm2 = (boxes_nm[:, 2:] - boxes_nm[:, :2]).prod(1) - np.bincount(spot, sides_nm.prod(1), len(spots))
    is_open = np.bincount(chain, bare_nm2 > pixel_nm**2) > 0
    return _united(spots, chain)[~is_open], spots[is_open[chain]]
