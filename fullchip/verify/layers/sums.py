"""What the places of a check add up to, over any number of tiles and in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fullchip.arrays import Floats
from fullchip.geometry.window import Window
from fullchip.layout.write.lyrdb import Hotspot
from fullchip.recipe.checks import Check, GateCd
from fullchip.recipe.settings import Recipe
from fullchip.recipe.waivers import Waiver
from fullchip.verify.hotspots.findings import Hotspots, chained, pixel_nm
from fullchip.verify.hotspots.patterns import with_patterns
from fullchip.verify.hotspots.register import HotspotRegister
from fullchip.verify.layers.measures import Places

_GATE_FIGURES = ("shortest", "longest", "channel", "spread")


@dataclass(frozen=True, eq=False)
class TileCheck:
    """In nm, in the window's coordinates."""

    moments: Floats  # rows of count, sum, sum of squares, least, greatest: of the values, or of each figure of gates
    spots: Hotspots
    cut_spots: Hotspots  # on long shapes, which a neighbour may see too

    @classmethod
    def of(cls, check: Check, parts: Sequence[Places], unit_nm: float, window: Window, recipe: Recipe) -> "TileCheck":
        boxes, values, findings, is_cut = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("boxes", "values", "findings", "is_cut")
        )
        rows = [values]
        if isinstance(check, GateCd):
            rows = [np.concatenate([part.figures[name] for part in parts]) for name in _GATE_FIGURES]
        moments = [(len(v), v.sum(), (v**2).sum(), v.min(initial=np.inf), v.max(initial=-np.inf)) for v in rows]
        fails = findings >= 0
        spots = with_patterns(Hotspots.of(findings, boxes * unit_nm, values)[fails], window, recipe)
        return cls(np.array(moments), spots[~is_cut[fails]], spots[is_cut[fails]])


class CheckResult(NamedTuple):
    """Of the whole chip."""

    metrics: dict[str, Any]
    hotspots: list[Hotspot]  # the worst first
    register: HotspotRegister


@dataclass(frozen=True, eq=False)
class CheckSums:
    """In the chip's coordinates."""

    moments: Floats
    register: HotspotRegister
    cut_spots: Hotspots

    @classmethod
    def of(cls, tile: TileCheck, origin_nm: Floats, waivers: Sequence[Waiver]) -> "CheckSums":
        register = HotspotRegister.of(tile.spots.shifted(origin_nm), waivers)
        return cls(tile.moments, register, tile.cut_spots.shifted(origin_nm))

    @classmethod
    def merged(cls, parts: Sequence["CheckSums"]) -> "CheckSums":
        moments = np.array([part.moments for part in parts])
        return cls(
            np.column_stack([moments[..., :3].sum(0), moments[..., 3].min(0), moments[..., 4].max(0)]),
            HotspotRegister.merged([part.register for part in parts]),
            Hotspots.joined(part.cut_spots for part in parts),
        )

    def result(self, check: Check, recipe: Recipe, waivers: Sequence[Waiver]) -> CheckResult:
        """A check that found no place has not passed."""
        joined = HotspotRegister.of(chained(self.cut_spots, pixel_nm(recipe)), waivers)
        register, count = HotspotRegister.merged([self.register, joined]), int(self.moments[0, 0])
        failing, waived = int(register.counts[:, -1].sum()), int(register.counts[:, :-1].sum())
        metrics = check.model_dump(mode="json", exclude_none=True)
        metrics |= {"count": count, "worst": _figures(self.moments[0])["min"], "failing": failing, "waived": waived}
        metrics["passed"] = count > 0 and not failing
        if isinstance(check, GateCd):
            metrics |= _gate_metrics(check, self.moments)
        return CheckResult(metrics, register.listed.described(recipe, waivers), register)


def _gate_metrics(check: GateCd, moments: Floats) -> dict[str, Any]:
    """The worst length is the one with less room to its limit."""
    shortest, longest, channel, spread = map(_figures, moments)
    least, most = shortest["min"], longest["max"]
    is_long = least is not None and check.most_nm is not None and check.most_nm - most < least - check.least_nm
    return {
        "worst": most if is_long else least,
        "cd_nm": {"min": least, "max": most},
        "channel_nm": channel,
        "spread_nm": {"mean": spread["mean"], "max": spread["max"]},
    }


def _figures(moments: Floats) -> dict[str, Any]:
    count, total, squares, least, most = moments.tolist()
    mean = total / max(count, 1)
    figures = {"min": least, "mean": mean, "sigma": max(squares / max(count, 1) - mean**2, 0) ** 0.5, "max": most}
    return {name: round(value, 4) if count else None for name, value in figures.items()}
