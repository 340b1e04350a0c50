"""The reader hands out extracts while a run goes on, and the workers use them to the end."""

from contextlib import closing, contextmanager
from functools import partial

import gdstk
import numpy as np
import pytest
from layout_scenes import METAL, saved

from fullchip import IncompleteRunError, InputError, correct_layout, load_recipe
from fullchip.chip.execution import cluster
from fullchip.chip.execution.pool import InProcess
from fullchip.chip.execution.tasks import Context
from fullchip.chip.extracts import Extracts
from fullchip.chip.memory import MemoryLimit
from fullchip.chip.store.storage import Folder
from fullchip.chip.store.tiles import TileStore
from fullchip.chip.tiling.plan import Plan, Tiling
from fullchip.chip.tiling.reader import read_and_plan
from fullchip.layout.read.isolation import Reader
from fullchip.layout.sources import Source
from fullchip.run import workers
from fullchip.run.flow import Chip, cells_at_places

SCATTERED = [(37 * n % 100, 11 * n) for n in range(10)]  # um


def scattered(folder):
    cells = [gdstk.Cell(f"AT_{x}_{y}").add(gdstk.rectangle((0, 0), (1, 1), *METAL)) for x, y in SCATTERED]
    path = saved(folder / "a.gds", gdstk.Cell("TOP").add(*map(gdstk.Reference, cells, SCATTERED)), *cells)
    return partial(read_and_plan, (Source(path, (METAL,)),), 1, Tiling(2000, 1000, 100), folder)


def test_the_plan_comes_first_and_the_extracts_in_the_order_of_work(tmp_path):
    read = next(steps := scattered(tmp_path)())
    assert not list(tmp_path.glob("*.oas"))
    blocks = [read.tiles[number].block for number in Plan(read.tiles, 1).order]
    assert list(dict.fromkeys(blocks)) == list(range(read.blocks))
    assert [len(list(tmp_path.glob("*.oas"))) for _ in steps] == list(range(1, len(SCATTERED) + 1))


def test_places_in_many_extracts_get_their_own_cells(tmp_path):
    recipe, points_um = load_recipe("arfi-metal"), np.array([(500, 500), *SCATTERED[::-1]]) + 0.5
    context = Context(recipe, TileStore.create(Folder(tmp_path / "store")), "scratch", MemoryLimit(recipe, []))
    with closing(Reader(scattered(tmp_path), "a.gds")) as reader:
        read = reader.answer()
        with closing(Extracts(reader, read, tmp_path)) as extracts:
            names = cells_at_places(Chip(read, Plan(read.tiles, 1), [], "", extracts), context, InProcess(), points_um)
    assert names == {number: f"AT_{x}_{y}" for number, (x, y) in enumerate(SCATTERED[::-1], 1)}


def test_a_reader_that_dies_after_the_plan_is_not_taken_for_bad_input(tmp_path):
    class Dead:
        def answer(self):
            raise InputError("the reader died")

    with pytest.raises(IncompleteRunError, match="the reader died"):
        Extracts(Dead(), next(scattered(tmp_path)()), tmp_path).wait_for(1)


def test_workers_that_start_early_end_with_a_refusal_and_leave_no_log(tmp_path, monkeypatch):
    events = []

    @contextmanager
    def dask_pool(resources, count, announce):
        announce("Dashboard")
        events.append(count)
        yield InProcess()
        events.append("closed")

    monkeypatch.setattr(cluster, "dask_pool", dask_pool)
    monkeypatch.setattr(workers, "_LARGE_FILE_BYTES", 0)
    monkeypatch.setattr(Reader, "has_answer", lambda reader: False)
    (tmp_path / "a.gds").write_text("no layout")
    with pytest.raises(InputError, match="neither GDSII nor OASIS"):
        correct_layout(tmp_path / "a.gds", layer="11/0", recipe="arfi-metal", out=tmp_path / "run", workers=3)
    assert events == [3, "closed"]
    assert not (tmp_path / "run").exists()
