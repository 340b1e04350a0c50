"""The stages that find which cell of the design lies at each of some places, for naming hotspots."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fullchip.arrays import Floats
from fullchip.chip.extracts import Extracts
from fullchip.chip.stage import Batches, Files, Given, Job, Placed, Stage
from fullchip.chip.store.records import Record
from fullchip.chip.tiling.plan import Plan, Tile
from fullchip.geometry.index import near
from fullchip.layout.read.extracts import cells_at

Query = tuple[int, float, float]  # a place's number, and its x and y in um

_REACH = 0.1  # of the halo: a shape that is farther from a place does not name it


def cell_stages(plan: Plan, points_um: Floats, extracts: Extracts, scratch: str) -> tuple[Plan, list[Stage]]:
    """A plan with one tile for each extract that has places, and stages whose sum lists places and their cells."""
    scopes_um = plan.boxes("scope") * (plan.grid_nm / 1000)
    written = np.flatnonzero(plan.is_written)
    point, tile = near(np.tile(points_um, 2), scopes_um[written])
    order = np.lexsort((tile, point))[::-1]
    tiles, queries = dict[int, Tile](), dict[int, list[Query]]()
    for place, number in dict(zip(point[order].tolist(), written[tile[order]].tolist(), strict=True)).items():
        block = plan.tiles[number].block
        tiles.setdefault(block, plan.tiles[number])
        queries.setdefault(block, []).append((place, *points_um[place].tolist()))
    reach_um = _REACH * (plan.tiles[0].core.x0 - plan.tiles[0].frame.x0) * plan.grid_nm / 1000
    needs = Given(partial(_queries, list(queries.values()))), Files(extracts.keys)
    return Plan(list(tiles.values()), plan.grid_nm), [
        Stage("cells", partial(_cells, reach_um), needs, makes=scratch),
        Stage("cells listed", _listed, (Batches("cells"),), merge=_joined),
    ]


def _queries(by_tile: Sequence[list[Query]], plan: Plan, number: int) -> list[Query]:
    return by_tile[number]


def _cells(reach_um: float, job: Job, queries: Sequence[Query], extracts: Sequence[Record]) -> Record:
    cells = cells_at(extracts[0]["bytes"].tobytes(), [query[1:] for query in queries], reach_um)
    found = [(query[0], cell) for query, cell in zip(queries, cells, strict=True) if cell is not None]
    return {"found": np.array(found, np.int64).reshape(-1, 2)}


def _listed(job: Job, blocks: Sequence[Placed]) -> Record:
    return _joined([block.record for block in blocks])


def _joined(records: Sequence[Record]) -> Record:
    return {"found": np.concatenate([record["found"] for record in records])}
