"""The task graph: no barriers, keys that follow the declared settings, and stages that the executor has never seen."""

import heapq
import threading
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from run_scenes import CHEAP, small_chip, threaded_client

from fullchip import IncompleteRunError, correct_layout, load_recipe
from fullchip.chip.execution import executor
from fullchip.chip.execution.executor import Executor
from fullchip.chip.execution.graph import Graph, LayerGraph
from fullchip.chip.execution.pool import InProcess
from fullchip.chip.execution.tasks import Context, Outcome, Report, State
from fullchip.chip.stage import Across, Batches, Each, Figures, Given, Neighbours, Own, Stage, WholeChip
from fullchip.chip.stages import methods, opc
from fullchip.chip.store.records import mask_from
from fullchip.chip.store.storage import Folder
from fullchip.chip.store.tiles import TileStore
from fullchip.chip.tiling.plan import Plan, Tile
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Role
from fullchip.recipe.files import changed
from fullchip.run import flow

METAL = load_recipe("arfi-metal")
measured = []  # one entry for each call of `area`
failing_at = []


def grid_plan(side):
    cores = [Box(10 * x, 10 * y, 10 * x + 10, 10 * y + 10) for y in range(side) for x in range(side)]
    return Plan([Tile(core, core.grown(2), core) for core in cores], 1.0)


class Quiet:
    def __getattr__(self, name):
        return lambda *_: None


def results(layer, pool, watcher=None):
    return [record for _, record in Executor(Graph(layer), pool, {"": watcher or Quiet()}).results()]


def area(job, result):
    if len(measured) in failing_at:
        raise IncompleteRunError("the power failed")
    measured.append(job.recipe.mask.grid_nm)
    return {"area": np.array([mask_from(result)[Role.MAIN].areas().sum()])}


def added(records):
    return {"area": np.sum([record["area"] for record in records], 0)}


def summed(job, tiles):
    return added([tile.record for tile in tiles])


AREA = [
    Stage("area", area, (Own("verify"),), ("mask.grid_nm",)),
    Stage("areas", summed, (Batches("area"),), merge=added, figures=lambda sum: Figures({"area": sum["area"].item()})),
]


def test_a_new_stage_is_stored_reused_and_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr(flow, "method_stages", lambda *given, **more: methods.method_stages(*given, **more) + AREA)
    correct, measured[:], failing_at[:] = small_chip(tmp_path), [], [2]
    with threaded_client() as client:
        with pytest.raises(IncompleteRunError, match="power failed"):
            correct(out=tmp_path / "out", scheduler=client)
        failing_at.clear()
        resumed, again = (correct(out=tmp_path / "out", scheduler=client) for _ in range(2))
    assert len(measured) == len(list(tmp_path.glob("out/tiles.zarr/area/*/c.0"))) == 4
    assert resumed.metrics["area"] == again.metrics["area"] > 0


def test_far_tiles_are_verified_while_one_is_held_back(write_boxes, tmp_path, monkeypatch):
    boxes = [(2000 * n + 600, 600, 2000 * n + 1000 + 50 * n, 700) for n in range(12)]
    layout, correct = write_boxes(tmp_path / "row.gds", {(11, 0): boxes}), opc.correct_window
    first, released, was_released = threading.Lock(), threading.Event(), []

    def held(*arguments):
        if first.acquire(blocking=False):
            was_released.append(released.wait(120))
        return correct(*arguments)

    def progress(stage, done, total):
        if stage == "verify" and done >= 3:  # a task that is queued behind the held one holds back its neighbours too
            released.set()

    monkeypatch.setattr(opc, "correct_window", held)
    with threaded_client(workers=2) as client:
        run = correct_layout(layout, **CHEAP, out=tmp_path / "out", scheduler=client, progress=progress)
    assert run.metrics["tiles"]["total"] == 12
    assert was_released == [True]
    assert "set aside" not in (tmp_path / "out/run.log").read_text()


def salts(recipe, tmp_path):
    """For each stage, the part of its keys that is not geometry."""
    plan, source = grid_plan(2), Stage("partition", area, (), makes="windows")
    context = Context(recipe, TileStore(Folder(tmp_path)), "scratch", None)
    graph = Graph(LayerGraph([source, *methods.method_stages(plan, recipe, 1, True)], plan, context))
    return {node.stage.name: node.salt for node in graph.nodes}


def restaged(recipe, keys, tmp_path):
    before, after = salts(recipe, tmp_path), salts(changed(recipe, keys), tmp_path)
    return {name.split()[0] for name in before if before[name] != after[name]}


@pytest.mark.parametrize("name", ["arfi-metal", "arf-altpsm", "arfi-dsa"])
@pytest.mark.parametrize(
    "keys",
    [
        {"verify.contrast": True},
        {"verify.gauge_nm": 300, "verify.narrow_space_nm": 90, "verify.cd_tolerance": 0.2, "verify.min_neck_nm": 22},
        {"limits.epe_nm": 1, "writer.max_shot_nm": 100},
    ],
)
def test_what_is_only_measured_or_signed_off_corrects_nothing_again(name, keys, tmp_path):
    assert restaged(load_recipe(name), keys, tmp_path) - {"assembly"} == {"verify"}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("arfi-metal", {"ilt.kernels": 3, "altpsm.penalty": 1, "dsa.guide_nm": 70, "repair.epe_nm": 1}),
        ("arfi-metal", {"assist.feature_nm": 90, "description": "mine"}),
        ("arf-altpsm", {"opc.iterations": 3, "opc.fragment_nm": 90, "assist.length_nm": 99, "dsa.guide_nm": 70}),
        ("arfi-dsa", {"opc.iterations": 3, "altpsm.penalty": 1, "repair.epe_nm": 1}),
    ],
)
def test_a_setting_that_is_not_in_use_changes_no_key(name, keys, tmp_path):
    assert restaged(load_recipe(name), keys, tmp_path) == set()


def test_a_stage_can_read_only_what_it_declares_and_that_enters_its_key(tmp_path):
    recipe = METAL.restricted(opc.opc_stages(METAL)[0].settings)
    assert recipe.verify.corner_zone_nm == 50
    for section, key in ((recipe.verify, "min_neck_nm"), (recipe, "ilt")):
        with pytest.raises(AttributeError):
            getattr(section, key)
    assert "correct" in restaged(METAL, {"verify.corner_zone_nm": 40}, tmp_path)
    assert "correct" in restaged(changed(METAL, {"opc.guard_necks": True}), {"verify.min_neck_nm": 40}, tmp_path)


def test_a_change_of_contrast_only_verifies_again(write_boxes, tmp_path):
    layout = write_boxes(tmp_path / "line.gds", {(11, 0): [(0, 0, 900, 70)]})
    correct_layout(layout, **CHEAP, out=tmp_path / "out")
    options = CHEAP | {"overrides": CHEAP["overrides"] | {"verify.contrast": True}}
    metrics = correct_layout(layout, **options, out=tmp_path / "out").metrics
    assert (metrics["tiles"]["computed"], metrics["convolutions"]) == (0, 0)
    assert metrics["nils"]["min"] > 1


def test_every_kind_of_need_on_a_large_plan_with_few_tasks_in_flight(tmp_path):
    plan, calls, blocks, flying = grid_plan(40), Counter(), [], []

    def stage(name, function, *needs, **options):
        def run(job, *arguments):
            calls[name] += 1
            return {"area": np.array([function(*arguments)])}

        return Stage(name, run, needs, **options)

    def total(placed):
        return sum(one.record["area"].item() for one in placed)

    class Watched(InProcess):
        def submit(self, task, after):
            blocks.append(len(task.calls))
            flying.append(len(self._queue))
            return super().submit(task, after)

    stages = [
        stage(
            "column", lambda n: n % 2, Given(lambda plan, n: n), by_content=True, brief=lambda r: [r["area"].item(), 7]
        ),
        stage("values", lambda value: 10 * value, Each("column")),
        stage("own", lambda values: sum(value["area"].item() for value in values), Own("values")),
        stage("round", total, Neighbours("own")),
        stage("chip", total, WholeChip("column")),
        stage("both", lambda one, chip: (one["area"] + chip["area"]).item(), Own("round"), Own("chip")),
        replace(stage("sum", total, Batches("both")), merge=added),
    ]
    context = Context(METAL, TileStore.create(Folder(tmp_path)), "scratch", None)
    (found,) = results(LayerGraph(stages, plan, context), Watched())
    assert found["area"] == (plan.neighbours @ (70 + 10 * (np.arange(1600) % 2)) + 800).sum()
    assert (calls["column"], calls["values"], calls["own"], calls["chip"]) == (1600, 3, 2, 1)
    assert calls["round"] <= 12  # inside, at a side or in a corner, of either column
    assert max(blocks) == 64
    assert max(flying) <= 80


class Simulated(InProcess):
    """Many threads on a clock of its own. A call takes its stage's seconds, and makes no record."""

    def __init__(self, threads, seconds):
        self._idle, self._threads, self._seconds = threads, threads, seconds
        self._runnable, self._running, self._waiting = [], [], {}
        self.now, self.busy, self.tasks = 0.0, 0.0, 0

    def threads(self):
        return self._threads

    def submit(self, task, after):
        self.tasks += 1
        self._waiting[self.tasks] = task, set(after), []
        for other in after:
            self._waiting[other][2].append(self.tasks)
        if not after:
            heapq.heappush(self._runnable, self.tasks)
        return self.tasks

    def ended(self):
        while self._idle and self._runnable:
            task = self._waiting[number := heapq.heappop(self._runnable)][0]
            seconds = self._seconds[task.stage.name] * len(task.calls) * (0.8 + 0.4 * (number * 0.618 % 1))
            self._idle, self.busy = self._idle - 1, self.busy + seconds
            heapq.heappush(self._running, (self.now + seconds, number, seconds))
        self.now, number, seconds = heapq.heappop(self._running)
        self._idle += 1
        task, _, awaiting = self._waiting.pop(number)
        for other in awaiting:
            self._waiting[other][1].remove(number)
            if not self._waiting[other][1]:
                heapq.heappush(self._runnable, other)
        return [(number, Report([Outcome(State.COMPUTED, call.key) for call in task.calls], seconds=seconds))]

    def drop(self):
        pass


def simulated(side, threads):
    stages = [
        Stage("partition", area, (Given(lambda plan, n: n),), by_content=True),
        Stage("pitch", area, (Batches("partition"),), notice=str),
        Stage("correct", area, (Own("partition"),)),
        Stage("verify", area, (Own("partition"), Neighbours("correct"))),
        Stage("encode", area, (Batches("verify"),)),
    ]
    pool = Simulated(threads, {"partition": 0.06, "pitch": 1, "correct": 1.7, "verify": 1.3, "encode": 4})
    graph = LayerGraph(stages, grid_plan(side), Context(METAL, None, "scratch", None))
    assert not results(graph, pool)
    return pool


def test_many_threads_are_kept_busy_by_few_tasks():
    pool = simulated(80, threads=64)
    assert pool.busy / (64 * pool.now) > 0.9
    assert pool.tasks < 0.4 * 80**2


def numbered(job, number):
    return {"area": np.array([number])}


def test_a_notice_comes_with_its_first_batch_and_holds_back_no_stage(tmp_path):
    events = []

    class Told(Quiet):
        def announce(self, text):
            events.append(text)

        def ended(self, stage, tile, outcome):
            events.append(stage.name)

    stages = [
        Stage("cut", lambda job, n: numbered(job, int(n in (1, 200))), (Given(lambda plan, n: n),), by_content=True),
        Stage("check", summed, (Batches("cut"),), merge=added, notice=lambda sum: "x" * sum["area"].item()),
        Stage("work", lambda job, record: record, (Own("cut"),)),
    ]
    context = Context(METAL, TileStore.create(Folder(tmp_path)), "scratch", None)
    results(LayerGraph(stages, grid_plan(16), context), InProcess(), Told())
    assert [event for event in events if "x" in event] == ["x", "xx"]
    assert events.index("x") < events.index("work") < len(events) - events[::-1].index("cut")


def test_a_forgotten_call_is_found_in_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(executor, "_OUTCOMES_KEPT", 1)
    calls = []
    stages = [
        Stage("cut", lambda job, n: calls.append(n) or numbered(job, n), (Given(lambda plan, n: n % 7),)),
        Stage("sum", summed, (Batches("cut"),), merge=added),
    ]
    graph = LayerGraph(stages, grid_plan(14), Context(METAL, TileStore.create(Folder(tmp_path)), "scratch", None))
    (found,) = results(graph, InProcess())
    assert (found["area"], sorted(calls)) == (28 * 21, list(range(7)))
    used = graph.used_keys()["cut"]
    assert [path.name in used for path in tmp_path.glob("cut/*/")] == 7 * [True]
    assert not any(name in used for name in ("zarr.json", "ab", 32 * "f"))


def test_a_files_pieces_come_in_their_order_whichever_ends_first(tmp_path):
    class Backwards(InProcess):
        def threads(self):
            return 4

        def ended(self):
            if all(queued.task.stage.file for queued in self._queue):
                self._queue.rotate()
            return super().ended()

    def piece(job, tiles):
        made.append(tiles[0].number)
        return {"data": np.uint8([tile.number for tile in tiles])}

    made, plan = [], grid_plan(6)
    stages = [Stage("cut", numbered, (Given(lambda plan, n: n),)), Stage("encode", piece, (Batches("cut"),), file="a")]
    graph = LayerGraph(stages, plan, Context(METAL, TileStore.create(Folder(tmp_path)), "scratch", None))
    pieces = [record["data"] for record in results(graph, Backwards())]
    assert made != plan.order[::4].tolist()
    assert np.concatenate(pieces).tolist() == plan.order.tolist()


def two_layers(folder, coarse_needs, fine_needs):
    """Tiles of 10 nm on a grid of 1 nm, and of 5 nm on one of 0.5 nm. Both start with the same stage."""
    cut = Stage("cut", numbered, (Given(lambda plan, n: n),))
    stores = {name: TileStore.create(Folder(folder / name)) for name in ("coarse", "fine")}
    plans = {"coarse": grid_plan(2), "fine": Plan(grid_plan(3).tiles, 0.5)}
    return [
        LayerGraph([cut, *stages], plans[name], Context(METAL, stores[name], name, None, stores), name=name)
        for name, stages in (("coarse", coarse_needs), ("fine", fine_needs))
    ]


def test_layers_on_unlike_grids_read_each_others_tiles(tmp_path):
    seen = {}

    def look(job, tile, others):
        seen[tile] = [(other.record["area"].item(), other.offset_nm) for other in others]
        return {"area": np.array([len(others)])}

    def looking(name, need):
        return [Stage("look", look, (Given(lambda plan, n: (name, n)), need))]

    layers = two_layers(tmp_path, looking("coarse", Across("fine", "cut")), looking("fine", Across("coarse", "look")))
    assert not list(Executor(Graph(*layers), InProcess(), {"coarse": Quiet(), "fine": Quiet()}).results())
    assert seen["coarse", 3] == [(4, (-4, -4)), (5, (1, -4)), (7, (-4, 1)), (8, (1, 1))]
    assert seen["fine", 2] == [(9, (-11, -1)), (6, (-1, -1))]
    assert [len(list(tmp_path.glob(f"{name}/cut/*/"))) for name in ("coarse", "fine")] == [4, 9]


def test_stages_of_two_layers_cannot_need_each_other(tmp_path):
    layers = two_layers(tmp_path, *([Stage("look", summed, (Across(name, "look"),))] for name in ("fine", "coarse")))
    with pytest.raises(ValueError, match="needs itself"):
        Graph(*layers)
