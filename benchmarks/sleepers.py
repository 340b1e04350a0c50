"""Stand-ins for the costly stages. Each sleeps for its stage's time, and returns a real tile's record.

Every record is written to the store, and windows and results are read back. The time to read other tiles' records is
part of the sleep: a few cores could not unpack them for hundreds of threads.
"""

import random
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fullchip.chip.stage import Job, Placed, Stage
from fullchip.chip.stages import encode
from fullchip.chip.stitch import MaskFormat, Patch, encode_patch
from fullchip.chip.store.finished import StoredRun
from fullchip.chip.store.records import Record, mask_from
from fullchip.chip.store.storage import Folder
from fullchip.chip.store.tiles import TileStore
from fullchip.chip.tiling.plan import Tile
from fullchip.geometry.boxes import Box
from fullchip.run.folder import STORE

# Of a tile's time, as speed.py measures it on aes.oas 11/0. `verify` also assembles and fractures.
SHARES = {"partition": 0.018, "pitch": 0.005, "correct": 0.546, "convergence": 0.001, "verify": 0.409, "encode": 0.021}
SPREAD = 0.25  # a call takes this share more or less, at random

_pitches: list[Record] = []  # what this process found in the first window that it checked


def sleeping(stage: Stage, tile_seconds: float, sample: Path) -> Stage:
    """`statistics` and the merges stay as they are. `sample` is the folder of a finished run."""
    if stage.name not in SHARES:
        return stage
    return replace(stage, run=partial(_sleep, SHARES[stage.name] * tile_seconds, stage.name, stage.run, sample))


def _sleep(seconds: float, name: str, run: Callable[..., Record], sample: Path, job: Job, *needs: Any) -> Record:
    tiles = len(needs[0]) if isinstance(needs[0], list) else 1
    time.sleep(seconds := seconds * tiles * random.uniform(1 - SPREAD, 1 + SPREAD))
    job.cost.count(slept_seconds=seconds)
    match name, needs:
        case "partition", (Tile(core=core), _):
            return _record(sample, "windows") | {"place": np.array(core)}  # so that no window repeats
        case "pitch", (windows,):
            _pitches[:] = _pitches or [run(job, windows[:1])]
            return _pitches[0]
        case "correct", _:
            return _record(sample, "corrections")
        case "convergence", (corrections,):
            return run(job, _from_sample(corrections, sample, "corrections"))
        case "verify", _:
            return _record(sample, "results")
    encode.encode_patch = partial(_renamed_patch, sample)
    return run(job, _from_sample(needs[0], sample, "results"))


def _from_sample(tiles: Sequence[Placed], sample: Path, kind: str) -> list[Placed]:
    return [replace(tile, _read=partial(_record, sample, kind)) for tile in tiles]


@cache
def _record(sample: Path, kind: str) -> Record:
    """Of the sample's middle tile."""
    run = StoredRun(TileStore(Folder(sample / STORE)))
    middle = abs(run.plan["core"] - run.plan["core"].mean(0)).sum(1).argmin()
    return run.of_tile(kind, middle)


@cache
def _patch(sample: Path, output: MaskFormat) -> Patch:
    result = _record(sample, "results")
    return encode_patch(mask_from(result), Box(*result["scope"].tolist()), result["step"].item(), output)


def _renamed_patch(sample: Path, mask: object, box: Box, step: int, output: MaskFormat) -> Patch:
    patch = _patch(sample, output)
    name = patch.name[:-16] + uuid.uuid4().hex[-16:].upper()
    return Patch(name, patch.data.replace(patch.name.encode(), name.encode()))
