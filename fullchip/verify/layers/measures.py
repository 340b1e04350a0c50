"""The checks between two printed layers, in one part of a window.

Each layer is taken at the process corner that is worst for the place, and the overlay in its worst direction. The
places come from the drawing, so one whose shapes fail to print is still there to fail.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fullchip.arrays import Bools, Complexes, Floats, Ints
from fullchip.geometry.boxes import Box, bounds_of, grown
from fullchip.geometry.patches import Patches, shapes_near, shapes_on
from fullchip.geometry.polygons import Polygons
from fullchip.metrology.layers import Cutlines, Gates, edge_offsets, held, overlay_shifts, ways_out
from fullchip.recipe.checks import Check, Coverage, Enclosure, EndCap, GateCd, Spacing
from fullchip.verify.hotspots.findings import Finding

_CUTS = 6  # across a gate, in the length of one search


class Layer(NamedTuple):
    """A layer's shapes. One that is not corrected prints as drawn."""

    drawn: Polygons
    smallest: Polygons  # what prints at every process corner
    nominal: Polygons
    largest: Polygons  # what prints at any

    def mapped(self, change: Callable[[Polygons], Polygons]) -> "Layer":
        return Layer(*map(change, self))


@dataclass(frozen=True, eq=False)
class Scene:
    """Two layers round a box, whose places are to be judged."""

    of: Layer
    by: Layer
    box: Box
    unit_nm: float
    reach_nm: float  # how far past the box the layers are known
    search_nm: float  # how far past its limit a distance is measured

    def units(self, length_nm: float) -> int:
        return round(length_nm / self.unit_nm)


@dataclass(frozen=True, eq=False)
class Places:
    """What a check has measured. Boxes are in the window's unit, and lengths in nm."""

    boxes: Floats
    values: Floats
    findings: Ints  # −1 where the place passes
    is_cut: Bools  # whether the place is only the box's share of a long shape
    figures: dict[str, Floats] = field(default_factory=dict)


def measured(check: Check, scene: Scene) -> Places:
    """The places that the scene's box owns."""
    return _MEASURES[check.kind](check, scene)


def look_nm(check: Check, search_nm: float) -> float:
    """How far past a drawn place the check looks."""
    limits_nm = [abs(getattr(check, name, None) or 0) for name in ("least_nm", "most_nm")]
    return check.overlay_nm + max(limits_nm) + 2 * search_nm


class _Owned(NamedTuple):
    """The shapes that a box judges. It sees most of them whole, and owns those whose centres it holds."""

    rows: Bools  # of all the shapes
    seen: Ints  # the box of as much of each as is judged
    shown: Ints  # and that of its hotspot
    is_cut: Bools

    @classmethod
    def of(cls, shapes: Polygons, check: Check, scene: Scene) -> "_Owned":
        bounds, half = shapes.bounds(), scene.units(scene.reach_nm - look_nm(check, scene.search_nm))
        is_cut = (bounds[:, 2:] - bounds[:, :2]).max(1) > 2 * half
        long, near = np.flatnonzero(is_cut), scene.box.grown(scene.units(scene.search_nm))
        rows = scene.box.holds((bounds[:, :2] + bounds[:, 2:]) / 2)
        rows[long] = Patches.of(shapes, np.tile(near, (len(long), 1)), np.arange(len(long)), long).areas() > 1
        seen, shown = (bounds.clip(2 * box[:2], 2 * box[2:]) for box in (scene.box.grown(half), scene.box))
        return cls(rows, seen[rows], np.where(is_cut[:, None], shown, bounds)[rows], is_cut[rows])


def _coverage(check: Coverage, scene: Scene) -> Places:
    owned, shifts = _Owned.of(scene.of.drawn, check, scene), overlay_shifts(check.overlay_nm / scene.unit_nm)
    around = grown(owned.seen, scene.units(check.overlay_nm + scene.search_nm) + 1)
    cover = Patches.of(scene.by.smallest, around, *shapes_near(scene.by.smallest, around))
    prints = (_prints(printed, owned, scene) for printed in (scene.of.smallest, scene.of.largest))
    shares = np.min([one.shared_areas(cover, shifts).min(1) / one.areas().clip(1) for one in prints], 0)
    shares = shares.clip(0).round(6)
    return Places(owned.shown * 1.0, shares, np.where(shares < check.least, Finding.COVERAGE, -1), owned.is_cut)


def _clearance(check: Enclosure | Spacing, scene: Scene) -> Places:
    """The worst overlay takes its whole length off a distance."""
    owned, is_inside = _Owned.of(scene.of.drawn, check, scene), isinstance(check, Enclosure)
    by, finding = (scene.by.smallest, Finding.ENCLOSURE) if is_inside else (scene.by.largest, Finding.SPACING)
    around = grown(owned.seen, scene.units(look_nm(check, scene.search_nm)))
    place, shape = shapes_near(by, around)
    if not is_inside:
        is_apart = ~np.isin(place + 1j * shape, _landings(owned, scene))
        place, shape = place[is_apart], shape[is_apart]
    least, far = (np.array([check.least_nm, abs(check.least_nm) + scene.search_nm]) + check.overlay_nm) / scene.unit_nm
    judged = np.where(owned.is_cut[:, None], scene.box, around)
    largest, others = _prints(scene.of.largest, owned, scene), Patches.of(by, around, place, shape)
    clearances, failing = largest.clearances(others, judged, is_inside, least, far)
    clearances[_prints(scene.of.smallest, owned, scene).areas() < 1] = -far
    values_nm = (clearances * scene.unit_nm - check.overlay_nm).round(4)
    boxes = np.where(owned.is_cut[:, None] & np.isfinite(failing), failing, owned.shown)
    return Places(boxes, values_nm, np.where(values_nm < check.least_nm, finding, -1), owned.is_cut)


def _prints(printed: Polygons, owned: _Owned, scene: Scene) -> Patches:
    """The print of each owned shape: those of the printed shapes that overlap it."""
    place, shape, _ = shapes_on(printed, scene.of.drawn, np.flatnonzero(owned.rows), owned.seen)
    return Patches.of(printed, grown(owned.seen, scene.units(scene.search_nm)), place, shape)


def _landings(owned: _Owned, scene: Scene) -> Complexes:
    """Place + i × printed shape, for those drawn with half their area on the other layer, like a contact on its pad."""
    drawn, rows = scene.of.drawn, np.flatnonzero(owned.rows)
    place, _, areas = shapes_on(scene.by.drawn, drawn, rows, owned.seen)
    own_areas = Patches.of(drawn, owned.seen, np.arange(len(rows)), rows).areas()
    lands = np.bincount(place, areas, len(rows)) >= own_areas / 2
    place, shape, _ = shapes_on(scene.by.largest, drawn, rows, owned.seen)
    return np.asarray(place + 1j * shape)[lands[place]]


def _end_cap(check: EndCap, scene: Scene) -> Places:
    gates, far = Gates(scene.of.drawn, scene.by.drawn), scene.units(look_nm(check, scene.search_nm))
    ends = gates.is_end & scene.box.holds(gates.middles)
    points, normals = gates.middles[ends], gates.shapes.normals[ends]
    shifts = overlay_shifts(check.overlay_nm / scene.unit_nm)
    poly = edge_offsets(scene.of.smallest, points, normals, far)[0]
    active = np.max([edge_offsets(scene.by.largest, points - shift, normals, far)[0] for shift in shifts], 0)
    # Poly that runs on out of sight has no end here, though the active area may turn and run on beside it.
    values_nm = np.where(poly < far - scene.units(scene.search_nm), poly - active, far) * scene.unit_nm
    values_nm = values_nm.clip(max=check.least_nm + scene.search_nm / 2).round(4)
    findings = np.where(values_nm < check.least_nm, Finding.END_CAP, -1)
    return Places(bounds_of(gates.shapes.edges[ends]) * 1.0, values_nm, findings, np.zeros(len(points), bool))


def _gate_cd(check: GateCd, scene: Scene) -> Places:
    """A gate with no cutline on the printed active area has the length 0."""
    gates, of, by = Gates(scene.of.drawn, scene.by.drawn), scene.of, scene.by
    owned = _Owned.of(gates.shapes, check, scene)
    cuts = gates.cutlines(scene.units(scene.search_nm / _CUTS), scene.units(check.overlay_nm + scene.search_nm / 2))
    cuts = cuts[owned.rows[cuts.gate]]
    cuts = replace(cuts, gate=(np.cumsum(owned.rows) - 1)[cuts.gate])
    cuts = cuts[~owned.is_cut[cuts.gate] | scene.box.grown(scene.units(scene.search_nm)).holds(cuts.middles)]
    sideways, is_on = cuts.normals[:, ::-1] * [1, -1] * check.overlay_nm / scene.unit_nm, held(by.nominal, cuts.middles)
    count, channel, is_at_risk = len(owned.seen), cuts[is_on], is_on.copy()
    is_at_risk[~is_on] = np.any([held(by.largest, (cuts.middles + way * sideways)[~is_on]) for way in (-1, 0, 1)], 0)
    at_risk = cuts[is_at_risk]
    shortest_nm = _by_gate(np.minimum, at_risk, _lengths_nm(of.smallest, at_risk, scene), count)
    longest_nm = _by_gate(np.maximum, at_risk, _lengths_nm(of.largest, at_risk, scene), count)
    nominal_nm = _lengths_nm(of.nominal, channel, scene)
    least_nm, most_nm, sum_nm = (_by_gate(how, channel, nominal_nm, count) for how in (np.minimum, np.maximum, np.add))
    figures = {"shortest": shortest_nm, "longest": longest_nm, "spread": most_nm - least_nm}
    figures["channel"] = sum_nm / np.bincount(channel.gate, minlength=count).clip(1)
    is_short, is_long = shortest_nm < check.least_nm, longest_nm > (check.most_nm or np.inf)
    failures = [is_short, is_long, figures["spread"] > (check.most_spread_nm or np.inf)]
    findings = np.select(failures, [Finding.GATE_CD, Finding.GATE_TOO_LONG, Finding.GATE_SPREAD], -1)
    values_nm = np.select(failures, [shortest_nm, longest_nm, figures["spread"]], shortest_nm)
    kept = ~owned.is_cut | (np.bincount(at_risk.gate, minlength=count) > 0)
    figures = {name: values[kept] for name, values in figures.items()}
    return Places(owned.shown[kept] * 1.0, values_nm[kept], findings[kept], owned.is_cut[kept], figures)


def _lengths_nm(printed: Polygons, cuts: Cutlines, scene: Scene) -> Floats:
    far = scene.units(scene.reach_nm)
    halves = [ways_out(printed, cuts.middles, way * cuts.normals, far)[0].clip(max=far) for way in (1, -1)]
    return np.where(held(printed, cuts.middles), np.add(*halves) * scene.unit_nm, 0).round(4)


def _by_gate(how: np.ufunc, cuts: Cutlines, values: Floats, count: int) -> Floats:
    reduced, (gate, firsts) = np.zeros(count), np.unique(cuts.gate, return_index=True)
    reduced[gate] = how.reduceat(values, firsts)
    return reduced


_MEASURES: dict[str, Callable[[Any, Scene], Places]] = {
    "coverage": _coverage,
    "enclosure": _clearance,
    "spacing": _clearance,
    "end_cap": _end_cap,
    "gate_cd": _gate_cd,
}
