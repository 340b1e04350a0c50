"""What stays the same from release to release. Lines may be added to tests/released/names.txt, and none removed."""

import dataclasses
import inspect
import json
import re
import shutil
import subprocess
import sys
from collections import ChainMap
from pathlib import Path

import numpy as np
import pytest
import typer
import xarray

import fullchip
from fullchip.cli.commands import app
from fullchip.recipe.reference import declared_keys
from fullchip.recipe.sets import MaskSet

RELEASED = Path(__file__).with_name("released")
ROOT = Path(__file__).parents[1]


def commands(command=None, path="fullchip"):
    command = command or typer.main.get_command(app)
    yield path, command
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{path} {name}")


def metric_keys(table, prefix="metric "):
    for key, value in table.items():
        yield prefix + key
        value = value[0] if isinstance(value, list) and value else value
        yield from metric_keys(value, f"{prefix}{key}.") if isinstance(value, dict) else ()


def python_names():
    for name in fullchip.__all__:
        yield f"python {name}"
        member = getattr(fullchip, name)
        functions = {name: member} if inspect.isfunction(member) else {}
        if dataclasses.is_dataclass(member) or member is fullchip.SubmittedRun:
            members = ChainMap(*map(vars, member.__mro__), getattr(member, "__dataclass_fields__", {}))
            public = {key: getattr(one, "__func__", one) for key, one in members.items() if not key.startswith("_")}
            yield from (f"python {name}.{key}" for key in public)
            functions = {f"{name}.{key}": value for key, value in public.items() if inspect.isfunction(value)}
        for called, function in functions.items():
            for place, (key, parameter) in enumerate(inspect.signature(function).parameters.items()):
                position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}"
                yield f"python {called}({key}{position})"


def public_names(metrics):
    yield from python_names()
    for path, command in commands():
        yield f"command {path}"
        yield from (f"command {path} {flag}" for p in command.params for flag in p.opts if flag.startswith("--"))
    yield from (f"recipe {name}" for name in fullchip.list_recipes())
    yield from (f"key {key}" for key in declared_keys())
    yield from metric_keys(metrics)
    yield from (f"set {path.stem}" for path in (ROOT / "pipelines" / "sets").glob("*.toml"))
    schema = MaskSet.model_json_schema()
    for table in (schema, *schema["$defs"].values()):
        name = table["properties"].get("kind", {}).get("const", "file" if table is schema else "layer")
        yield from (f"set key {name} {key}" for key in table["properties"])


@pytest.fixture
def old(tmp_path):
    """A run folder of format 1, and the layout that it came from."""
    return shutil.copytree(RELEASED / "run-1", tmp_path / "run"), RELEASED / "layout.gds"


def test_no_public_name_is_lost_or_left_unpinned(old):
    folder, layout = old
    run = fullchip.correct_layout(layout, layer="11/0", recipe=folder / "recipe.toml", out=folder.with_name("new"))
    assert set(public_names(run.metrics)) == set((RELEASED / "names.txt").read_text().splitlines())


def test_a_run_of_format_1_opens_whole(old, tmp_path):
    folder, layout = old
    run = fullchip.open_run(folder)
    assert run.recipe().opc.tolerance_nm == 1
    assert run.tiles()["sites"].sum() == run.metrics["sites"] > 0
    assert np.nanmax(run.maps()["epe_nm"]) == pytest.approx(run.metrics["epe_nm"]["max"], abs=1e-3)
    assert "worst_epe" in run.hotspots()["kind"]
    assert [len(run.shapes((0.3, 0.1))[name]) for name in ("target", "main", "print")] == [2, 2, 2]
    assert fullchip.read_status(folder).state == "finished"
    assert fullchip.export_mask(folder, out=tmp_path / "reticle.gds").passed
    assert fullchip.measure_run_window(folder, at_um=[(0.3, 0.04)], out=tmp_path / "window").common_dof_nm > 0
    fullchip.correct_layout(layout, layer="11/0", recipe=folder / "recipe.toml", out=tmp_path / "new")
    assert fullchip.compare_runs(folder, tmp_path / "new").settings == {}


def test_a_store_of_format_2_opens_whole_and_no_variable_is_lost(old):
    folder, layout = old
    shutil.rmtree(store := folder / "tiles.zarr")
    shutil.copytree(RELEASED / "tiles-2.zarr", store)
    run = fullchip.open_run(folder)
    assert [len(run.shapes((0.3, 0.1))[name]) for name in ("target", "main", "print")] == [2, 2, 2]
    assert np.nanmax(run.maps()["epe_nm"]) > 0

    def variables():
        groups = (xarray.open_zarr(store, group=group, consolidated=False) for group in ("maps", "tiles"))
        return {(name, one.dims, one.attrs.get("units")) for group in groups for name, one in group.variables.items()}

    pinned = variables()
    fullchip.correct_layout(layout, layer="11/0", recipe=folder / "recipe.toml", out=folder)
    assert variables() >= pinned >= {("epe_nm", ("y", "x"), "nm")}


def test_a_set_of_format_1_opens_whole(tmp_path):
    folder = shutil.copytree(RELEASED / "set-1", tmp_path / "set")
    old = fullchip.open_mask_set(folder)
    assert [check["passed"] for check in old.metrics["checks"]] == [True, False, True, True, True]
    assert old.hotspots()["layer"].tolist() == ["contact+active+poly"]
    assert old.layers()["contact"].recipe().opc.iterations == 12
    assert [len(run.shapes((0.2, 0.2))["print"]) for run in old.layers().values()] == [1, 1]
    assert fullchip.read_status(folder).state == "finished"
    assert [mask.passed for mask in fullchip.export_mask_set(folder, out=tmp_path / "set.gds").values()] == [True, True]
    old.draw((0.2, 0.2), tmp_path / "place.png", 0.5)
    assert (tmp_path / "place.png").exists()

    new = fullchip.correct_mask_set(RELEASED / "set-1.toml", out=folder, reuse=False)
    assert new.metrics["verdict"].items() >= old.metrics["verdict"].items()
    assert set(new.hotspots()) >= set(old.hotspots())
    for now, then in zip(*([one.metrics, *one.metrics["checks"]] for one in (new, old)), strict=True):
        assert set(metric_keys(now)) >= set(metric_keys(then))


def test_a_waiver_and_a_cost_model_of_format_1_still_hold(tmp_path):
    layout = RELEASED / "layout.gds"
    options = {"layer": "11/0", "mask": layout, "mask_layer": "11/0", "recipe": "arfi-metal", "out": tmp_path}
    run = fullchip.verify_layout(layout, waivers=RELEASED / "waivers-1.toml", **options)
    assert run.metrics["verdict"]["unused_waivers"] == []
    assert fullchip.predict_cost(layout, layer="11/0", model=RELEASED / "cost-model-1.json").shots[2] > 2


def test_a_cost_model_means_the_same_with_its_keys_sorted(tmp_path):
    model, resorted = RELEASED / "cost-model-1.json", tmp_path / "sorted.json"
    resorted.write_text(json.dumps(json.loads(model.read_text("utf-8")), sort_keys=True))
    first, second = (fullchip.predict_cost(RELEASED / "layout.gds", layer="11/0", model=m) for m in (model, resorted))
    assert first.shots == second.shots


@pytest.mark.parametrize("path", dict(commands()))
def test_each_command_has_an_example_and_is_in_the_manual(path):
    command = dict(commands())[path]
    assert re.search(rf"Examples?:\s+{path}", f"{command.help} {command.epilog}")
    manual = (ROOT / "docs" / "commands.md").read_text("utf-8")
    assert path in manual
    assert [flag for p in command.params for flag in p.opts if flag.startswith("--") and flag not in manual] == []


def test_the_manuals_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            linked = page.parent / file if file else page
            assert linked.exists(), (page.name, file)
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE) if heading else [""]
            assert heading in {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}, (
                page.name,
                file,
            )


def test_the_example_runs(tmp_path):
    line = [sys.executable, ROOT / "examples" / "review.py", RELEASED / "layout.gds", "11/0", tmp_path / "out"]
    assert "The mask passes" in subprocess.run(line, check=True, capture_output=True, text=True).stdout
    assert (tmp_path / "out" / "worst.png").exists()
