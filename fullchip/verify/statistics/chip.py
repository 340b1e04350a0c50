"""The whole chip's figures and hotspots, summed from its tiles' verifications."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fullchip.arrays import Floats, Ints
from fullchip.layout.write.lyrdb import Hotspot
from fullchip.metrology.tolerances import summed, tolerance_metrics
from fullchip.recipe.settings import Recipe
from fullchip.recipe.waivers import Waiver
from fullchip.verify.hotspots.findings import Finding, Hotspots, chained, enclosed, pixel_nm
from fullchip.verify.hotspots.register import Group, HotspotRegister, box_um
from fullchip.verify.hotspots.verdict import verdict
from fullchip.verify.statistics.samples import BINS, Quantity, WorstPlaces, bin_edges
from fullchip.verify.window import Verification

_BARS = 60  # at most, in a histogram of the metrics
_SIDES = [Quantity.FOCUS_ABOVE, Quantity.FOCUS_BELOW]

_WORST_NOTES = {
    Quantity.EPE: "EPE {:+.2f} nm",
    Quantity.PV_BAND: "PV band {:.2f} nm",
    Quantity.DOF: "DOF {:.0f} nm",
    Quantity.MEEF: "MEEF {:.2f}",
    Quantity.SPACE: "space prints at {:.1f} nm",
    Quantity.TIP_GAP: "tip-to-tip gap prints at {:.1f} nm",
}


@dataclass(frozen=True, eq=False)
class Sums:
    """What any number of tiles add up to, in the chip's coordinates. It grows only with the faults on their rim."""

    moments: Floats  # as in `Verification`
    histogram: Ints
    worst: WorstPlaces
    band_area_nm2: Floats
    outline_nm: Floats
    tolerances: Floats
    register: HotspotRegister
    rim_spots: Hotspots  # not in the register yet, as neighbours may have seen them too

    @classmethod
    def of(cls, tile: Verification, origin_nm: ArrayLike, waivers: Sequence[Waiver] = ()) -> "Sums":
        """Of a tile whose window has its (0, 0) at this point of the chip."""
        worst = replace(tile.worst, point_nm=tile.worst.point_nm + np.asarray(origin_nm))
        spots, rim_spots = HotspotRegister.of(tile.spots.shifted(origin_nm), waivers), tile.rim_spots.shifted(origin_nm)
        totals = tile.band_area_nm2, tile.outline_nm, tile.tolerances
        return cls(tile.moments, tile.histogram, worst, *totals, spots, rim_spots)

    @classmethod
    def merged(cls, parts: Sequence["Sums"]) -> "Sums":
        """Of one or more parts, in the plan's order."""
        moments, counts = np.array([part.moments for part in parts]), np.zeros((len(Quantity), BINS), np.int64)
        for part in parts:
            counts[part.histogram[:, 0], part.histogram[:, 1]] += part.histogram[:, 2]
        return cls(
            np.column_stack([moments[..., :3].sum(0), moments[..., 3].min(0), moments[..., 4].max(0)]),
            np.column_stack([*counts.nonzero(), counts[counts > 0]]),
            WorstPlaces.joined(part.worst for part in parts).worst_first(),
            np.sum([part.band_area_nm2 for part in parts], 0),
            np.sum([part.outline_nm for part in parts], 0),
            summed(np.concatenate([part.tolerances for part in parts])),
            HotspotRegister.merged([part.register for part in parts]),
            Hotspots.joined(part.rim_spots for part in parts),
        )

    def settled(self, cores_nm: Floats, pixel_nm: float, waivers: Sequence[Waiver] = ()) -> "Sums":
        """With the hotspots on the seams between these cores, which are the tiles' own, in the register."""
        whole, rim_spots = enclosed(self.rim_spots, cores_nm, pixel_nm)
        register = HotspotRegister.merged([self.register, HotspotRegister.of(whole, waivers)])
        return replace(self, register=register, rim_spots=rim_spots)


class ChipStatistics:
    """The figures and hotspots of a whole chip. `others` are hotspots that its method has found."""

    def __init__(
        self, sums: Sums, recipe: Recipe, waivers: Sequence[Waiver] = (), others: Sequence[Hotspots] = ()
    ) -> None:
        self._sums, self._recipe, self._waivers = sums, recipe, waivers
        self._least, self._most = sums.moments[:, 3:].T
        self._histograms = np.zeros((len(Quantity), BINS), np.int64)
        self._histograms[sums.histogram[:, 0], sums.histogram[:, 1]] = sums.histogram[:, 2]
        rest = Hotspots.joined([chained(sums.rim_spots, pixel_nm(recipe)), *others])
        self.register = HotspotRegister.merged([sums.register, HotspotRegister.of(rest, waivers)])

    def metrics(self) -> dict[str, Any]:
        """The figures of docs/metrics.md, ready for JSON. A figure with no sample is None."""
        counts = dict(zip(Finding, self.register.counts.sum(1).tolist(), strict=True))
        faults = [kind for kind in Finding if kind <= Finding.MASK_RULE or (kind.severity == "fault" and counts[kind])]
        dof = self._figures(Quantity.DOF, "min", "p1", "median")
        common_nm = round(float(self._least[_SIDES].sum()), 4)
        return {
            "sites": self._count(Quantity.EPE),
            "gauges": self._count(Quantity.DOF),
            "epe_nm": self._figures(Quantity.EPE, "mean", "rms", "p99", "max"),
            "line_end_epe_nm": self._figures(Quantity.LINE_END_EPE, "count", "mean", "rms", "p99", "max"),
            "outline": self._outline(),
            "outline_error_nm": self._figures(Quantity.OUTLINE, "p99", "max"),
            "pv_band_nm": self._figures(Quantity.PV_BAND, "mean", "p99", "max"),
            "pv_band_area_um2": round(self._sums.band_area_nm2.item() / 1e6, 6),
            "dof_nm": dof | {"common": None if dof["min"] is None else common_nm},
            "meef": self._figures(Quantity.MEEF, "mean", "p99", "max"),
            **{
                quantity.name.lower(): self._figures(quantity, "min", "p1", "median", "mean")
                for quantity in (Quantity.NILS, Quantity.CONTRAST)
                if self._count(quantity)
            },
            **{
                f"{quantity.name.lower()}_nm": self._signed_figures(quantity)
                for quantity in (Quantity.RESIST_EPE, Quantity.ETCH_BIAS)
                if self._count(quantity)
            },
            "space_nm": self._gap_figures(Quantity.SPACE, Quantity.SPACE_ERROR),
            "tip_gap_nm": self._gap_figures(Quantity.TIP_GAP, Quantity.TIP_GAP_ERROR),
            "capped": self._capped(),
            "tolerances": tolerance_metrics(self._sums.tolerances),
            "faults": {kind.name.lower(): counts[kind] for kind in faults},
            "printed_assists": counts[Finding.PRINTED_ASSIST],
            "closed_gaps": counts[Finding.CLOSED_GAP],
            "verdict": verdict(self.register.counts, self._sums.moments[:, 0], self._recipe),
            "histograms": {
                quantity.name.lower() + ("" if quantity is Quantity.MEEF else "_nm"): self._histogram(quantity)
                for quantity in _WORST_NOTES
            },
        }

    def hotspots(self) -> list[Hotspot]:
        """Those of the register by kind, then the worst places of each quantity, worst first."""
        hotspots, worst = self.register.listed.described(self._recipe, self._waivers), self._sums.worst
        for quantity, value, point_nm in zip(map(Quantity, worst.quantity), worst.value, worst.point_nm, strict=True):
            if quantity in _WORST_NOTES:
                box, note = box_um(np.tile(point_nm, 2), self._recipe), _WORST_NOTES[quantity].format(value)
                hotspots.append(Hotspot(f"worst_{quantity.name.lower()}", box, note))
        return hotspots

    def groups(self) -> list[Group]:
        """The largest first."""
        return self.register.described_groups(self._recipe, self._waivers)

    def _count(self, quantity: Quantity) -> int:
        return int(self._sums.moments[quantity, 0])

    def _figures(self, quantity: Quantity, *names: str) -> dict[str, Any]:
        """Of a signed quantity, `mean` keeps the sign, and the percentiles and `max` are of the magnitude."""
        count, total, squares = self._sums.moments[quantity, :3]
        if not count:
            return {name: 0 if name == "count" else None for name in names}
        least, most = self._least[quantity], self._most[quantity]
        edges, counts = bin_edges(quantity, self._recipe), self._histograms[quantity]
        if edges[0] < 0:
            edges, counts = edges[BINS // 2 :], counts[BINS // 2 :] + counts[: BINS // 2][::-1]
            least, most = max(0.0, least, -most), max(-least, most)
        figures = {"mean": total / count, "rms": np.sqrt(squares / count), "min": least, "max": most}
        for name, share in (("p1", 0.01), ("median", 0.5), ("p99", 0.99)):
            figures[name] = np.clip(_percentile(edges, counts, share), least, most)
        return {name: int(count) if name == "count" else round(float(figures[name]), 4) for name in names}

    def _signed_figures(self, quantity: Quantity) -> dict[str, Any]:
        least, most = (round(float(ends[quantity]), 4) for ends in (self._least, self._most))
        return {"min": least, **self._figures(quantity, "mean"), "max": most}

    def _outline(self) -> dict[str, float | None]:
        length_nm, by_sites_nm, by_discs_nm = self._sums.outline_nm.tolist()
        parts_nm = {"site_share": by_sites_nm, "measured_share": by_sites_nm + by_discs_nm}
        shares = {name: round(part_nm / length_nm, 4) if length_nm else None for name, part_nm in parts_nm.items()}
        return {"length_um": round(length_nm / 1000, 3), **shares}

    def _capped(self) -> dict[str, list[str]]:
        """The figures that a search has cut short, whose true values may be greater."""
        capped, search_nm = {}, np.float32(self._recipe.verify.search_nm) * (1 - 1e-5)
        for key, quantity in (("epe_nm", Quantity.EPE), ("line_end_epe_nm", Quantity.LINE_END_EPE)):
            if (figures := self._figures(quantity, "p99", "max"))["max"] and figures["max"] >= search_nm:
                capped[key] = ["rms", *(name for name, value in figures.items() if value >= search_nm)]
        if "epe_nm" in capped:
            capped["outline_error_nm"] = ["max"]
        if 0 < self._count(Quantity.PV_BAND) < self._count(Quantity.EPE):  # lost sites are left out
            capped["pv_band_nm"] = ["max"]
        if self._count(Quantity.CAPPED_DOF):
            least_nm = self._least[Quantity.CAPPED_DOF] - bin_edges(Quantity.DOF, self._recipe)[1]
            figures = self._figures(Quantity.DOF, "min", "p1", "median")
            names = [name for name, value in figures.items() if value >= least_nm]
            capped["dof_nm"] = names + ["common"] * bool(self._least[_SIDES].max() >= self._most[_SIDES].max())
        return {key: names for key, names in capped.items() if names}

    def _gap_figures(self, size: Quantity, error: Quantity) -> dict[str, Any]:
        errors = self._figures(error, "mean", "rms", "max")
        return self._figures(size, "count", "min") | {f"error_{name}": value for name, value in errors.items()}

    def _histogram(self, quantity: Quantity) -> dict[str, list[Any]]:
        """The fine histogram's filled range, in a few bars."""
        counts, edges = self._histograms[quantity], bin_edges(quantity, self._recipe)
        filled = np.flatnonzero(counts)
        if not len(filled):
            return {"edges": [], "counts": []}
        width = next(w for w in (1, 2, 5, 10, 20, 50, 100) if filled[-1] // w - filled[0] // w < _BARS)
        first, stop = filled[0] // width, filled[-1] // width + 1
        bars = counts.reshape(-1, width).sum(1)
        return {"edges": edges[::width][first : stop + 1].round(5).tolist(), "counts": bars[first:stop].tolist()}


def _percentile(edges: Floats, counts: Ints, share: float) -> float:
    """The first and last bins give their outer edge, because values pile up on a range's ends."""
    running = np.cumsum(counts)
    index = int(np.searchsorted(running, share * running[-1]))
    if index in (0, len(counts) - 1):
        return float(edges[-1 if index else 0])
    return float(edges[index + 1] - (edges[1] - edges[0]) * (running[index] - share * running[-1]) / counts[index])
