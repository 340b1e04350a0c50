"""Self-assembly on a chip: find the clusters, solve each form once, make the guides the target, and check the chain."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fullchip.arrays import offsets_of
from fullchip.chip.memory import imaging
from fullchip.chip.stage import Batches, Each, Figures, Given, Job, Own, Placed, Stage
from fullchip.chip.stages.encode import encode_stage, outlines_record, verified_tile
from fullchip.chip.stages.inlays import DRAW
from fullchip.chip.stages.passes import Reworked, later_cores, passes, solved_in_crop
from fullchip.chip.stitch import MaskFormat
from fullchip.chip.store.records import Record, from_record, record_of, window_from, window_record
from fullchip.chip.tiling.plan import Plan
from fullchip.correct.ilt.window import invert_window
from fullchip.dsa.clusters import Form, clusters_of
from fullchip.dsa.guides import Guide, solve_guide
from fullchip.dsa.layer import guide_faults, guided
from fullchip.dsa.objective import GuideObjective
from fullchip.dsa.simulator import simulator_of, simulator_version
from fullchip.dsa.statistics import DsaStatistics
from fullchip.dsa.verification import verify_dsa
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Mask, Polygons
from fullchip.geometry.window import Window
from fullchip.litho.process import PROCESS_SETTINGS
from fullchip.recipe.settings import Recipe
from fullchip.verify.hotspots.findings import Hotspots
from fullchip.verify.hotspots.patterns import with_patterns

GUIDES, HOLES = 0, 1  # datatypes of guides.oas


def guide_stages(recipe: Recipe) -> list[Stage]:
    """They make the guides each tile's target."""
    return [
        Stage("cluster", cluster, (Own("windows"),), ("dsa",), makes="forms", brief=_forms),
        Stage("guides", solve, (Each("forms"),), ("dsa",), version=simulator_version(recipe.dsa)),
        Stage("lay", lay, (Own("windows"), Own("forms"), Own("guides")), ("dsa", "mask.grid_nm"), makes="windows"),
    ]


def guide_mask_stages(plan: Plan, recipe: Recipe) -> list[Stage]:
    needs = Given(later_cores), Own("forms"), Own("guides")
    return [DRAW, *passes("dsa", invert, ["dsa", "verify.search_nm"], needs, plan, recipe)]


def assembly_stages(layer: int) -> list[Stage]:
    """They follow the verification of the guides."""
    needs = Own("partition"), Own("windows"), Own("results"), Own("forms"), Own("guides")
    settings = (*PROCESS_SETTINGS, "dsa", "mask.grid_nm", "verify.search_nm", "verify.min_neck_nm")
    return [
        Stage("assembly", assemble, needs, settings, imaging, makes="assemblies"),
        Stage("contacts", _summed, (Batches("assemblies"),), ("mask.grid_nm",), merge=_merged, figures=_figures),
        encode_stage("encode guides", "assemblies", "guides", MaskFormat("oas", layer)),
    ]


def cluster(job: Job, stored: Record) -> Record:
    """The distinct forms of the window's clusters."""
    window = window_from(stored)
    forms = sorted({found.form for found in clusters_of(window.target, window, job.recipe.dsa)[0]})
    contacts = np.array([contact for form in forms for contact in form]).reshape(-1, 3)
    return {"contacts": contacts, "starts": offsets_of(np.array(list(map(len, forms)), np.int64))}


def solve(job: Job, form: Form) -> Record:
    return record_of(solve_guide(np.array(form), job.recipe.dsa, simulator_of(job.recipe.dsa)))


def lay(job: Job, drawn: Record, forms: Record, guides: Sequence[Record]) -> Record:
    return drawn | window_record(guided(window_from(drawn), _guides(forms, guides), job.recipe))


def invert(
    job: Job,
    window: Window,
    start: Mask,
    free: Sequence[Box],
    later: Sequence[Box],
    forms: Record,
    guides: Sequence[Record],
) -> Reworked:
    goal = partial(GuideObjective, guides=_guides(forms, guides))
    return solved_in_crop(partial(invert_window, goal=goal), job, window, start, free, later)


def assemble(
    job: Job, drawn: Record, stored: Record, result: Record, forms: Record, solved: Sequence[Record]
) -> Record:
    """Simulate the contacts in the printed guides, at every process corner."""
    recipe, guides, (window, mask) = job.recipe, _guides(forms, solved), verified_tile(stored, result)
    contacts = replace(window_from(drawn), core=window.core)
    found = verify_dsa(window, mask, guides, recipe, job.process, simulator_of(recipe.dsa))
    faults = with_patterns(guide_faults(contacts, guides, recipe), contacts, recipe)
    found = replace(found, spots=Hotspots.joined([faults, with_patterns(found.spots, window, recipe)]))
    clusters = clusters_of(contacts.target, contacts, recipe.dsa)[0]
    owned = [one.form for one in clusters if window.core.holds(one.centre_nm[None] / window.unit_nm).item()]
    statistics = DsaStatistics.of(found, owned, guides, recipe.dsa.most_contacts)
    layers = {GUIDES: window.target, HOLES: Polygons(found.holes, found.hole_offsets)}
    return record_of(statistics) | outlines_record(layers, window, recipe.mask.grid_nm)


def _forms(record: Record) -> list[Form]:
    return [tuple(map(tuple, rows.tolist())) for rows in np.split(record["contacts"], record["starts"][1:])[:-1]]


def _guides(forms: Record, guides: Sequence[Record]) -> dict[Form, Guide]:
    return {form: from_record(Guide, guide) for form, guide in zip(_forms(forms), guides, strict=True)}


def _summed(job: Job, tiles: Sequence[Placed]) -> Record:
    parts = (
        (from_record(DsaStatistics, tile.record), np.multiply(tile.offset, job.recipe.mask.grid_nm)) for tile in tiles
    )
    return record_of(DsaStatistics.merged([replace(part, spots=part.spots.shifted(by_nm)) for part, by_nm in parts]))


def _merged(records: Sequence[Record]) -> Record:
    return record_of(DsaStatistics.merged([from_record(DsaStatistics, record) for record in records]))


def _figures(total: Record) -> Figures:
    statistics = from_record(DsaStatistics, total)
    return Figures({"dsa": statistics.metrics()}, statistics.spots)
