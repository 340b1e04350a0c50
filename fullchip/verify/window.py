"""Verification of one tile: what its assembled mask prints, measured over the core."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from fullchip.arrays import Floats, Ints
from fullchip.geometry.polygons import Mask, Polygons, Role, by_mask
from fullchip.geometry.window import Window
from fullchip.litho.process import Process
from fullchip.metrology.discs import outline_discs
from fullchip.metrology.tolerances import excess_nm, tallied, tolerances_at
from fullchip.recipe.settings import Recipe
from fullchip.verify.faults.outline import outline_errors, outline_hotspots
from fullchip.verify.faults.overlay import under_overlay, united
from fullchip.verify.faults.prints import corner_prints, print_faults, printed_assists
from fullchip.verify.hotspots.findings import Finding, Hotspots, pixel_nm, shared_out
from fullchip.verify.hotspots.patterns import with_patterns
from fullchip.verify.hotspots.verdict import beyond_limits
from fullchip.verify.mask_rules import rule_hotspots
from fullchip.verify.process_window import Exposures, measure
from fullchip.verify.statistics.maps import worst_by_bin
from fullchip.verify.statistics.samples import Quantity, Samples, WorstPlaces, histogram_of, moments_of, worst_of


@dataclass(frozen=True, eq=False)
class Verification:
    """What a core adds to the chip's statistics. Positions are in nm, in the window's coordinates."""

    moments: Floats  # (quantities, 5): count, sum, sum of squares, least, greatest
    histogram: Ints  # rows of quantity, bin, count
    worst: WorstPlaces
    band_area_nm2: Floats  # (1,)
    outline_nm: Floats  # see `outline_discs`
    bins: Floats  # see `worst_by_bin`
    tolerances: Floats  # see `Tallies`
    spots: Hotspots  # of the core alone
    rim_spots: Hotspots  # those that a neighbour may see too
    convolutions: Ints  # (1,)


def verify_window(
    window: Window,
    mask: Mask,
    recipe: Recipe,
    process: Process,
    with_contrast: bool = False,
    allowed: Collection[Finding] = (),
) -> Verification:
    """Measure the print of the frame's mask, and check its rules, over the core. `allowed` findings are left out."""
    window = window.as_drawn()
    violations = [rule_hotspots(window, one, recipe) for one in by_mask(mask)]
    simulator = process.simulator(window.size_nm)
    exposures = Exposures.of(mask, window.unit_nm, simulator, recipe, process)
    measured, lost_nm = measure(window, exposures, recipe, with_contrast or recipe.verify.contrast)
    etched, assists = [], []
    for one, exposure in zip(by_mask(mask), exposures.corners.parts, strict=True):
        in_resist = corner_prints(window, exposure, recipe, process)
        etched.append(in_resist.after_etch(exposure))
        assists.append(printed_assists(in_resist, one.get(Role.ASSIST, Polygons.from_rings([]))))
    prints = united(etched)
    discs, outline_nm = outline_discs(window, recipe)
    errors = outline_errors(prints, discs, recipe)
    measured[Quantity.OUTLINE] = Samples(*map(np.concatenate, zip(measured[Quantity.EPE], errors, strict=True)))
    parted = outline_hotspots(errors, discs, prints, recipe)
    gaps_nm = window.closed_gaps * window.unit_nm
    closed = Hotspots.of(Finding.CLOSED_GAP, gaps_nm[:, :4], gaps_nm[:, 4])
    faults = print_faults(prints, recipe, under_overlay(etched, recipe.split.overlay_nm))
    found = Hotspots.joined([faults, *assists, parted, *violations, closed])
    found = found[~np.isin(found.finding, list(allowed))]
    own, rim = shared_out(found, np.array(window.core) * window.unit_nm, pixel_nm(recipe))
    lost = Hotspots.of(Finding.LOST_SITE, np.tile(lost_nm, 2))
    epe_nm, sites_nm = measured[Quantity.EPE]
    tolerances_nm = tolerances_at(sites_nm, window, recipe)
    failing = beyond_limits(measured, excess_nm(epe_nm, tolerances_nm), recipe)
    return Verification(
        moments=moments_of(measured),
        histogram=histogram_of(measured, recipe),
        worst=worst_of(measured, recipe),
        band_area_nm2=np.array([prints.band_area_nm2]),
        outline_nm=outline_nm,
        bins=worst_by_bin(measured, window, recipe),
        tolerances=tallied(epe_nm, tolerances_nm),
        spots=with_patterns(Hotspots.joined([own, lost, failing]), window, recipe, mask),
        rim_spots=with_patterns(rim, window, recipe, mask),
        convolutions=np.array([simulator.convolutions], np.int64),
    )
