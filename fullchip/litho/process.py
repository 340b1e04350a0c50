"""How a mask prints. Every method, check and study goes through these few calls:

process = Process.from_recipe(recipe)
simulator = process.simulator(window.size_nm)
exposure = simulator.expose(mask, process.corners)
exposure.latent(points_nm), exposure.epe_nm(points_nm, normals, search_nm), exposure.gradient(points_nm, weights)
simulator.by_source(groups, masks, points_nm, focus_nm)

Those read the resist. `process.etched(window.size_nm, exposure)` gives exposures with etched edges.
`process.printed(window, mask)` exposes and etches each of a layer's masks, and unites their prints.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

from fullchip.geometry.polygons import Mask, Polygons, by_mask
from fullchip.geometry.window import Window
from fullchip.litho.etch import Etch, EtchedExposure, EtchedPrint
from fullchip.litho.exposure import NOMINAL, Condition, Exposure
from fullchip.litho.mask.edges import PolygonMask
from fullchip.litho.mask.tones import MaskTones
from fullchip.litho.optics.planes import Optics, load_optics
from fullchip.litho.resist import Resist
from fullchip.litho.simulator import Simulator
from fullchip.litho.union import UnitedExposure
from fullchip.recipe.settings import Recipe

# All that `from_recipe` reads.
PROCESS_SETTINGS = (
    *("optics", "source", "blank", "stack", "resist", "etch", "process", "model"),
    *("mask.edge_real_nm", "mask.edge_imaginary_nm", "mask.drawn_amplitude", "mask.field_amplitude"),
    *("mask.drawn_phase_deg", "mask.field_phase_deg", "mask.bias_nm"),
)


@dataclass(frozen=True)
class Process:
    """The mask's model, optics, resist and etch, with the range of focus and dose in which they must work."""

    mask: MaskTones
    optics: Optics
    resist: Resist
    dose_range: float = 0.0
    etch: Etch = field(default_factory=Etch)

    @classmethod
    def from_recipe(
        cls,
        recipe: Recipe,
        announce: Callable[[str], None] | None = None,
        *,
        focus_nm: float | None = None,
        fetch: Callable[[], bytes | None] = lambda: None,
    ) -> Self:
        """`announce` is told before the slow work of building kernels, which are then cached.

        With `focus_nm`, it images at that focus alone. `fetch` gives the recipe's kernel file where its path does not
        reach.
        """
        optics = load_optics(recipe, announce, focus_nm, fetch)
        resist, etch = Resist.from_recipe(recipe), Etch.from_recipe(recipe)
        return cls(MaskTones.from_recipe(recipe), optics, resist, recipe.process.dose_range, etch)

    @property
    def pixel_nm(self) -> float:
        return self.optics.pixel_nm

    @property
    def tone(self) -> int:
        """+1 where drawn shapes print bright, so that more dose makes them larger; −1 where they print dark."""
        return self.resist.tone

    @property
    def corners(self) -> list[Condition]:
        """Each focus of `through_focus` at the nominal, the low and the high dose."""
        doses = (1, 1 - self.dose_range, 1 + self.dose_range)
        return [Condition(focus_nm, dose) for focus_nm, _ in self.through_focus() for dose in doses]

    def through_focus(self, way: int = 0) -> list[Condition]:
        """Focus 0, then the ends of the focus range: one if the optics are symmetric, or else two.

        The dose is nominal, or the end of its range at which shapes print largest (`way` is 1) or smallest (−1).
        """
        planes, dose = self.optics.focus_nm, 1 + way * self.tone * self.dose_range
        return [Condition(focus_nm, dose) for focus_nm in planes if abs(focus_nm) in planes[:2]]

    def latent_at_edge(self, way: int) -> float:
        """The nominal dose's latent image where the edge lies when shapes print largest (1) or smallest (−1)."""
        return self.tone * (1 / (1 + way * self.tone * self.dose_range) - 1)

    def simulator(
        self, size_nm: tuple[float, float], fast_kernels: int = 0, map_kernels: int = 0, descends: bool = False
    ) -> Simulator:
        """For windows of one size. `Simulator` explains the options."""
        return Simulator(self.mask, self.optics, self.resist, size_nm, fast_kernels, map_kernels, descends)

    def expose(self, window: Window, mask: Mask | Polygons, conditions: Sequence[Condition] = NOMINAL) -> Exposure:
        """One exposure of a window's polygons."""
        return self.simulator(window.size_nm).expose(PolygonMask(mask, window.unit_nm), conditions)

    def etched(self, size_nm: tuple[float, float], *exposures: Exposure) -> list[Exposure]:
        """The exposures with their edges etched, all by the bias of the first one's first condition."""
        if not self.etch:
            return list(exposures)
        first = exposures[0].under(exposures[0].conditions[:1])
        etched = EtchedPrint(self.etch, first, size_nm, self.pixel_nm / 2)
        return [EtchedExposure(one.images, one.resist, one.conditions, print=etched) for one in exposures]

    def united(self, exposures: Sequence[Exposure]) -> Exposure:
        """The print of a whole layer, from the etched exposure of each of its masks."""
        first, *others = exposures
        if not others:
            return first
        inside_nm = self.pixel_nm / 3 + max(self.etch.typical_nm, 0)
        return UnitedExposure(first.images, first.resist, first.conditions, exposures=exposures, inside_nm=inside_nm)

    def printed(self, window: Window, masks: Mask, conditions: Sequence[Condition] = NOMINAL) -> Exposure:
        """What a layer's masks leave on the wafer."""
        exposures = (self.expose(window, mask, conditions) for mask in by_mask(masks))
        return self.united([self.etched(window.size_nm, exposure)[0] for exposure in exposures])
