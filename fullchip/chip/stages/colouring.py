"""What the stages that colour a whole chip share, whether with phases or with masks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fullchip.arrays import Ints, offsets_of
from fullchip.chip.stage import Given, Placed
from fullchip.chip.store.records import Record
from fullchip.chip.tiling.plan import Plan
from fullchip.geometry.boxes import Box


def origins_of(tiles: Sequence[Placed], grid_nm: float) -> tuple[Ints, float]:
    """Where each tile's window starts on the chip, in the windows' unit; and that unit in nm."""
    unit_nm = tiles[0].record["unit_nm"].item()
    return np.array([tile.offset for tile in tiles]) * round(grid_nm / unit_nm), unit_nm


def colours_record(by_tile: Sequence[NDArray[Any]]) -> Record:
    return {"colours": np.concatenate(by_tile), "starts": offsets_of(np.array(list(map(len, by_tile))))}


def colours_from(record: Record, number: int) -> NDArray[Any]:
    """Those of one tile's shapes."""
    start, stop = record["starts"][number : number + 2]
    return record["colours"][start:stop]


def _other_cores(plan: Plan, number: int) -> list[Box]:
    return [plan.tiles[number].local(plan.tiles[near].core) for near in plan.nearby(number) if near != number]


def _number(plan: Plan, number: int) -> int:
    return number


OTHER_CORES, TILE_NUMBER = Given(_other_cores), Given(_number)
