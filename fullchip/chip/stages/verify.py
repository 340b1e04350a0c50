"""Verification of the assembled mask, and what the tiles' results add up to."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fullchip.arrays import Bools, Floats
from fullchip.chip.memory import imaging
from fullchip.chip.stage import Batches, Given, Job, Placed, Stage
from fullchip.chip.stages.inlays import MASK_NEEDS, window_mask
from fullchip.chip.stages.opc import MRC_SETTINGS
from fullchip.chip.store.records import Record, from_record, mask_record, record_of
from fullchip.chip.tiling.plan import Plan
from fullchip.cost.complexity import Complexity
from fullchip.cost.writing import owned_shots
from fullchip.geometry.boxes import Box, refined
from fullchip.litho.process import PROCESS_SETTINGS
from fullchip.recipe.settings import Recipe
from fullchip.recipe.waivers import Waiver
from fullchip.verify.hotspots.findings import Finding, pixel_nm
from fullchip.verify.statistics.chip import Sums
from fullchip.verify.statistics.maps import ChipMaps, MapPixels, density_by_bin
from fullchip.verify.statistics.samples import Quantity
from fullchip.verify.window import Verification, verify_window

VERIFY_SETTINGS = (
    *PROCESS_SETTINGS,
    *MRC_SETTINGS,
    *("verify", "limits", "opc.tolerance_nm", "opc.inner_tolerance_nm", "opc.outer_tolerance_nm", "split.overlay_nm"),
)
TILE_FIGURES = (
    *("sites", "epe_rms_nm", "epe_max_nm", "pv_band_mean_nm", "pv_band_max_nm", "dof_min_nm", "meef_max", "shots"),
)


def verify_stage(
    mask_settings: Sequence[str], with_contrast: bool = False, allowed: Collection[Finding] = (), name: str = "verify"
) -> Stage:
    """`mask_settings` are those that assembling the mask reads. `verify_window` explains the options."""
    run, needs = partial(verify, with_contrast=with_contrast, allowed=allowed), (*MASK_NEEDS, Given(scope_of))
    settings = (*VERIFY_SETTINGS, "writer", "tiles.halo_nm", *mask_settings)
    return Stage(name, run, needs, settings, imaging, "results", is_written, brief=worst_epe_nm)


def verify(
    job: Job,
    stored: Record,
    corrections: Sequence[Placed],
    inlays: Sequence[Placed],
    scope: Box,
    with_contrast: bool,
    allowed: Collection[Finding],
) -> Record:
    """Assemble the window's mask, then fracture and verify it. Seams are thus judged as they will be written."""
    with job.cost.timing("assemble" if corrections or inlays else "verify"):
        window, mask = window_mask(job, stored, corrections, inlays)
        step = window.units(job.recipe.mask.grid_nm)
        window = replace(window, core=refined(scope, step))
    with job.cost.timing("fracture"):
        shots = owned_shots(mask, window, job.recipe.writer)
        density = density_by_bin(shots.points_nm, shots.shots, window, job.recipe)
        complexity = Complexity.of(mask, window, job.recipe)
    verification = verify_window(window, mask, job.recipe, job.process, with_contrast, allowed)
    job.cost.count(verified=1, verify_convolutions=verification.convolutions.item())
    summary = {"shots": shots.totals, "shot_density": density, "step": np.array([step]), "scope": np.array(window.core)}
    return record_of(verification) | record_of(complexity) | mask_record(mask) | summary


def worst_epe_nm(result: Record) -> float:
    least, greatest = result["moments"][Quantity.EPE, 3:].tolist()
    return float(max(-least, greatest, 0))


@dataclass(frozen=True, eq=False)
class Totals:
    """Of some tiles, or of all."""

    sums: Sums
    maps: MapPixels
    shots: Floats  # as `OwnedShots.totals`
    complexity: Complexity
    by_tile: Floats  # rows of a tile's number and its `TILE_FIGURES`
    scopes_nm: Floats  # of those tiles


def totals_stage(plan: Plan, recipe: Recipe, waivers: Sequence[Waiver]) -> Stage:
    merge = partial(_merged, pixel_nm(recipe), waivers)
    run = partial(totals, chip_maps(plan, recipe), waivers, merge)
    return Stage("statistics", run, (Batches("results"),), ("mask.grid_nm",), merge=merge)


def chip_maps(plan: Plan, recipe: Recipe) -> ChipMaps:
    scopes = plan.boxes("scope")[plan.is_written]
    return ChipMaps(plan.grid_nm * np.append(scopes[:, :2].min(0), scopes[:, 2:].max(0)), recipe)


def totals(
    maps: ChipMaps,
    waivers: Sequence[Waiver],
    merge: Callable[[Sequence[Record]], Record],
    job: Job,
    results: Sequence[Placed],
) -> Record:
    parts, grid_nm = [], job.recipe.mask.grid_nm
    for result in results:
        assert result.tile is not None
        record, verification = result.record, from_record(Verification, result.record)
        sums = Sums.of(verification, np.multiply(result.offset, grid_nm), waivers)
        scope_nm, complexity = grid_nm * np.array(result.tile.scope), from_record(Complexity, record)
        pixels = maps.pixels_of(verification.bins, record["shot_density"], scope_nm)
        row = np.append(result.number, _tile_figures(verification.moments, record["shots"]))
        parts.append(record_of(Totals(sums, pixels, record["shots"], complexity, row[None], scope_nm[None])))
    return merge(parts)


def _merged(pixel_nm: float, waivers: Sequence[Waiver], records: Sequence[Record]) -> Record:
    parts = [from_record(Totals, record) for record in records]
    sums, maps = Sums.merged([part.sums for part in parts]), MapPixels.merged([part.maps for part in parts])
    shots, by_tile = np.sum([part.shots for part in parts], 0), np.concatenate([part.by_tile for part in parts])
    complexity = Complexity.merged([part.complexity for part in parts])
    scopes_nm = np.concatenate([part.scopes_nm for part in parts])
    return record_of(Totals(sums.settled(scopes_nm, pixel_nm, waivers), maps, shots, complexity, by_tile, scopes_nm))


def _tile_figures(moments: Floats, shots: Floats) -> Floats:
    count, total, squares, least, most = moments.T
    epe, band = Quantity.EPE, Quantity.PV_BAND
    with np.errstate(invalid="ignore"):
        errors = np.sqrt(squares[epe] / count[epe]), max(-least[epe], most[epe])
        window = total[band] / count[band], most[band], least[Quantity.DOF], most[Quantity.MEEF]
    figures = np.array([count[epe], *errors, *window, shots[:-1].sum().round()])
    return np.where(np.isinf(figures), np.nan, figures)


def scope_of(plan: Plan, number: int) -> Box:
    return plan.tiles[number].local(plan.tiles[number].scope)


def is_written(plan: Plan) -> Bools:
    return plan.is_written
