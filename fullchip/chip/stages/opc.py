"""Edge OPC. No tile waits for another, because the result does not depend on the tiling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fullchip.chip.memory import imaging
from fullchip.chip.stage import Batches, Figures, Job, Own, Placed, Stage
from fullchip.chip.store.records import Record, from_record, parts_from, parts_record, record_of, window_from
from fullchip.correct.opc.window import Correction, correct_window
from fullchip.geometry.window import Window
from fullchip.litho.process import PROCESS_SETTINGS
from fullchip.recipe.methods import Assist
from fullchip.recipe.settings import Recipe

MRC_SETTINGS = ("mask", "assist.min_width_nm", "assist.min_space_nm", "assist.min_area_nm2", "assist.min_length_nm")
# Fragments end where the sites do, so two of verification's keys shape the mask.
FRAGMENT_SETTINGS = (
    *MRC_SETTINGS,
    *("method", "opc.min_jog_nm"),
    *("opc.fragment_nm", "opc.max_move_nm", "tiles.halo_nm", "verify.corner_zone_nm", "verify.end_length_nm"),
    "verify.least_end_nm",
)


def opc_stages(recipe: Recipe) -> list[Stage]:
    srafs = [f"assist.{key}" for key in Assist.model_fields if not key.startswith("feature")]
    necks = ["verify.min_neck_nm"] if recipe.opc.guard_necks else []
    gauges = ["verify.gauge_nm", "verify.cd_tolerance"] if recipe.assist.dof_goal_nm else []
    settings = (*PROCESS_SETTINGS, *FRAGMENT_SETTINGS, "opc", "verify.search_nm", *srafs, *necks, *gauges)
    return [
        Stage("correct", correct, (Own("windows"),), settings, imaging, makes="corrections"),
        Stage("convergence", convergence, (Batches("corrections"),), merge=_added, figures=_convergence_figures),
    ]


def correct(job: Job, window: Record) -> Record:
    """Correct a whole window, mask by mask, and keep what its core owns."""
    records = [_corrected(job, part) for part in window_from(window).by_mask()]
    job.cost.count(corrected=1)
    return parts_record(records) if records[1:] else records[0]


def corrections_from(record: Record) -> list[Correction]:
    """One for each mask."""
    return [from_record(Correction, part) for part in parts_from(record) or [record]]


def _corrected(job: Job, window: Window) -> Record:
    correction = correct_window(window, job.recipe, job.process)
    (seeding, simulation), convolutions = correction.seconds.tolist(), correction.convolutions.item()
    job.cost.count(correct_convolutions=convolutions, seeding_seconds=seeding, simulation_seconds=simulation)
    return record_of(replace(correction, seconds=np.zeros(2)))  # a key always holds the same bytes


def convergence(job: Job, corrections: Sequence[Placed]) -> Record:
    return _added([{"convergence": part.convergence} for one in corrections for part in corrections_from(one.record)])


def _added(records: Sequence[Record]) -> Record:
    return {"convergence": np.sum([record["convergence"] for record in records], 0)}


def _convergence_figures(total: Record) -> Figures:
    return Figures({"convergence_nm": [float(np.sqrt(squares / n)) for squares, n in total["convergence"] if n]})
