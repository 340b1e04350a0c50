"""Printed edges, widths and spaces through dose, focus and mask size."""

from typing import NamedTuple

import numpy as np

from fullchip.arrays import Bools, Floats
from fullchip.geometry.polygons import Mask, by_mask
from fullchip.geometry.window import Window
from fullchip.litho.exposure import NOMINAL, Exposure
from fullchip.litho.mask.edges import PolygonMask
from fullchip.litho.process import Process
from fullchip.litho.simulator import Simulator
from fullchip.metrology.gauges import (
    Gauges,
    contrast,
    corner_gauges,
    gap_gauges,
    nils,
    space_gauges,
    wide_gauges,
    width_gauges,
)
from fullchip.metrology.sites import owned_sites, site_rows
from fullchip.recipe.settings import Recipe
from fullchip.verify.depth_of_focus import depths_by_site
from fullchip.verify.statistics.samples import Quantity, Samples

_MEEF_BIAS_NM = 0.1  # scaled


class Exposures(NamedTuple):
    """What is read of a layer's mask, or of all the masks of a split one."""

    process: Process
    corners: Exposure  # at the process corners, nominal first
    biased: Exposure  # nominal, with every mask edge moved outward
    bias_nm: float

    @classmethod
    def of(cls, masks: Mask, unit_nm: float, simulator: Simulator, recipe: Recipe, process: Process) -> "Exposures":
        bias_nm, etched = _MEEF_BIAS_NM * recipe.scale, []
        for mask in (PolygonMask(one, unit_nm) for one in by_mask(masks)):
            biased = simulator.expose(simulator.coverage(mask, bias_nm))
            etched.append(process.etched(simulator.size_nm, simulator.expose(mask, process.corners), biased))
        corners, biased = map(process.united, zip(*etched, strict=True))
        return cls(process, corners, biased, bias_nm)

    @property
    def nominal(self) -> Exposure:
        return self.corners.under(NOMINAL)

    def meef(self, gauges: Gauges, recipe: Recipe) -> Floats:
        """NaN where the shape or gap does not print."""
        plain, biased = (gauges.printed_nm(exposure, recipe)[0] for exposure in (self.nominal, self.biased))
        return np.where(plain * biased > 0, abs(biased - plain) / (2 * self.bias_nm), np.nan)


def measure(
    window: Window, exposures: Exposures, recipe: Recipe, with_contrast: bool
) -> tuple[dict[Quantity, Samples], Floats]:
    """Every quantity at the core's sites and gauges, and the places (n, 2) of its lost sites."""
    rows = site_rows(window, recipe)
    sites = owned_sites(window, rows)
    points = sites.points * window.unit_nm
    errors = exposures.corners.epe_nm(points, sites.normals, recipe.verify.search_nm)
    lost, epe = is_lost(errors, recipe), errors[0]
    measured = {
        Quantity.EPE: Samples(epe, points),
        Quantity.LINE_END_EPE: Samples(epe[sites.is_end], points[sites.is_end]),
        Quantity.PV_BAND: Samples(np.ptp(errors, axis=0)[~lost], points[~lost]),
    }
    is_etched = ~lost & bool(exposures.process.etch)
    bias_nm = exposures.corners.etch_bias_nm(points[is_etched], sites.normals[is_etched])
    measured[Quantity.ETCH_BIAS] = Samples(bias_nm, points[is_etched])
    measured[Quantity.RESIST_EPE] = Samples(epe[is_etched] - bias_nm, points[is_etched])
    narrow = width_gauges(window, rows, sites, recipe)
    widths = Gauges.joined([narrow, wide_gauges(window, rows, sites, recipe)])
    gaps = Gauges.joined([gap_gauges(window, rows, sites, recipe), corner_gauges(window, widths, recipe)])
    measured |= depths_by_site(exposures.nominal, exposures.process, widths, gaps, recipe)
    meef = exposures.meef(widths, recipe)
    measured[Quantity.MEEF] = Samples(meef[~np.isnan(meef)], widths.middles_nm[~np.isnan(meef)])
    measured |= _sharpness(exposures.nominal, narrow if with_contrast else narrow[:0])
    measured |= _spaces(exposures.corners, *space_gauges(window, rows, sites, recipe), recipe)
    return measured, points[lost]


def _sharpness(exposure: Exposure, gauges: Gauges) -> dict[Quantity, Samples]:
    """At the resist's edges, in the image of the mask that prints each gauge."""
    middles_nm, across_nm = gauges.in_resist_nm(exposure)
    owners = exposure.owners(gauges.near_nm, gauges.normals)
    return {
        quantity: Samples(np.choose(owners, [read(part, middles_nm, across_nm) for part in exposure.parts]), middles_nm)
        for quantity, read in ((Quantity.NILS, nils), (Quantity.CONTRAST, contrast))
    }


def _spaces(corners: Exposure, gauges: Gauges, is_staggered: Bools, recipe: Recipe) -> dict[Quantity, Samples]:
    """A cut to a staggered line end may pass by its rounded print. It counts at the corners where it does not."""
    edge_errors = gauges.edge_errors_nm(corners, recipe)
    errors = gauges.sizes_nm(edge_errors) - gauges.drawn_nm
    errors[is_staggered & (edge_errors[1] < -recipe.verify.corner_radius_nm)] = np.nan
    met = np.flatnonzero(~np.isnan(errors).all(0))
    gauges, least, most = gauges[met], np.nanmin(errors[:, met], 0), np.nanmax(errors[:, met], 0)
    overlay_nm = recipe.split.overlay_nm * np.not_equal(*gauges.owners(corners))
    least, most = least - overlay_nm, most + overlay_nm
    size, error = gauges.drawn_nm + least, np.where(most > -least, most, least)
    tips, middles = gauges.tip_to_tip, gauges.middles_nm
    return {
        Quantity.SPACE: Samples(size[~tips], middles[~tips]),
        Quantity.SPACE_ERROR: Samples(error[~tips], middles[~tips]),
        Quantity.TIP_GAP: Samples(size[tips], middles[tips]),
        Quantity.TIP_GAP_ERROR: Samples(error[tips], middles[tips]),
    }


def is_lost(corner_errors: Floats, recipe: Recipe) -> Bools:
    lost: Bools = np.abs(corner_errors).max(0) >= np.float32(recipe.verify.search_nm)
    return lost
