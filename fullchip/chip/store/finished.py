"""A finished run in its store: the table from tile to keys, and the geometry that those lead to."""

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fullchip.arrays import Floats, Ints
from fullchip.chip.store.records import Record, mask_from, window_from
from fullchip.chip.store.storage import Bucket, Storage, storage_at
from fullchip.chip.store.tiles import TileStore
from fullchip.chip.tiling.plan import Plan
from fullchip.errors import InputError
from fullchip.geometry.booleans import clipped, merged
from fullchip.geometry.boxes import Box
from fullchip.geometry.clipping import shapes_meeting
from fullchip.geometry.polygons import Mask, Polygons
from fullchip.geometry.window import Window


def plan_record(plan: Plan, tile_keys: Record, elsewhere: Storage | None) -> Record:
    """Each tile's boxes, its keys by column, and the store that holds the records if that is not the run's own."""
    record = {name: plan.boxes(name) for name in ("core", "frame", "scope")} | tile_keys
    record["grid_nm"] = np.array([plan.grid_nm])
    if elsewhere:
        place = [str(elsewhere), elsewhere.endpoint if isinstance(elsewhere, Bucket) else None]
        record["store"] = np.frombuffer(json.dumps(place).encode(), np.uint8)
    return record


@dataclass(frozen=True, eq=False)
class Place:
    """A window, its mask, and where its origin lies on the chip."""

    window: Window
    mask: Mask
    origin_nm: Floats


@dataclass(frozen=True)
class StoredRun:
    own: TileStore
    new_plan: Record | None = None  # of a run that is still going on, and so can make a damaged record again

    @cached_property
    def plan(self) -> Record:
        return self.new_plan or self.record("plans", "latest")

    @cached_property
    def _records(self) -> TileStore:
        return TileStore(storage_at(*json.loads(self.plan["store"].tobytes()))) if "store" in self.plan else self.own

    def record(self, kind: str, key: str) -> Record:
        store = self.own if kind == "plans" else self._records
        if (record := (store.require if self.new_plan else store.read)(kind, key)) is None:
            raise InputError(f"{store.storage} is missing or damaged; repeat the run to restore it")
        return record

    def of_tile(self, kind: str, number: int) -> Record:
        """Empty if the tile has none."""
        return self.record(kind, key.tobytes().hex()) if (key := self.plan[kind][number]).any() else {}

    def records(self, kind: str) -> dict[int, Record]:
        """By the numbers of the tiles that have one."""
        kinds = [name for name, column in self.plan.items() if column.shape[1:] == (16,) and "." not in name]
        if kind not in kinds:
            raise InputError(f"the run has no tile's records of {kind!r}; choose among {', '.join(kinds)}")
        return {n: self.of_tile(kind, n) for n in np.flatnonzero(self.plan[kind].any(1)).tolist()}

    def tiles_in(self, box_nm: Floats) -> Ints:
        """Those whose scope meets a box, which may be a point."""
        scopes_nm = self.plan["scope"] * self.plan["grid_nm"]
        is_written = (scopes_nm[:, 2:] > scopes_nm[:, :2]).all(1)
        return np.flatnonzero(is_written & ((scopes_nm[:, :2] <= box_nm[2:]) & (box_nm[:2] < scopes_nm[:, 2:])).all(1))

    def tile(self, number: int) -> Place:
        """A layer that a mask set takes as drawn has no results, and so an empty mask."""
        drawn, result = self.of_tile("windows", number), self.of_tile("results", number)
        origin_nm = self.plan["frame"][number, :2] * self.plan["grid_nm"]
        return Place(window_from(drawn).as_drawn(), mask_from(result), origin_nm)

    def around(self, core_nm: Floats, context_nm: float) -> Place | None:
        """Any box, put together from the tiles that it meets. None if it meets none."""
        if not (tiles := [self.tile(number) for number in self.tiles_in(core_nm)]):
            return None
        unit_nm, grid_nm = tiles[0].window.unit_nm, self.plan["grid_nm"].item()
        outward = np.array([-1, -1, 1, 1])
        frame_nm = np.rint((core_nm + context_nm * outward) / grid_nm) * grid_nm
        frame, core = (
            Box(*np.rint((box - np.tile(frame_nm[:2], 2)) / unit_nm).astype(int).tolist())
            for box in (frame_nm, core_nm)
        )

        def joined(layers: list[Polygons]) -> Polygons:
            parts = []
            for tile, shapes in zip(tiles, layers, strict=True):
                dx, dy = np.rint((tile.origin_nm - frame_nm[:2]) / unit_nm).astype(int).tolist()
                window = tile.window
                trusted = window.frame.grown(-window.core.x0 // 4)  # at the very rim, a tile's mask is a guess
                wanted = trusted & frame.shifted(-dx, -dy)
                parts.append(clipped(shapes.selected(shapes_meeting(shapes, wanted)[0]), wanted).shifted(dx, dy))
            return merged(Polygons.joined(parts))

        names = sorted({name for tile in tiles for name in tile.window.markers})
        markers = {
            name: joined([tile.window.markers.get(name, Polygons.joined([])) for tile in tiles]) for name in names
        }
        window = Window(joined([tile.window.target for tile in tiles]), frame, core, unit_nm, markers)
        mask = {role: joined([tile.mask[role] for tile in tiles]) for role in tiles[0].mask}
        return Place(window, mask, frame_nm[:2])
