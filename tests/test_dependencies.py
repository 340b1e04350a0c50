import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def plain(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def test_every_import_is_declared_with_a_floor():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = (names for extra, names in project["optional-dependencies"].items() if extra != "dev")
    declared = {plain(name) for names in (project["dependencies"], *extras) for name in names if ">=" in name}
    source = "\n".join(path.read_text("utf-8") for path in (ROOT / "fullchip").rglob("*.py"))
    imported = set(
        re.findall(r"^ *(?:from (?=[\w.]+ import )|import (?=[\w.]+(?: as \w+)?(?:$|  #)))(\w+)", source, re.M)
    )
    libraries = imported - sys.stdlib_module_names - {"fullchip", "_typeshed"}
    assert {"numpy", "tornado", "botocore"} <= libraries
    distributions = packages_distributions()
    assert {plain(distributions.get(name, [name])[0]) for name in libraries} <= declared


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("fullchip.chip.tiling.reader", {"numba", "scipy", "zarr", "pydantic"}),
        (
            "fullchip.run.whole",
            {"scipy.stats", "scipy.ndimage", "scipy.optimize", "skimage", "matplotlib", "dask", "zarr"},
        ),
    ],
)
def test_a_plain_run_loads_no_library_that_it_does_not_need(module, unwanted):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert module in loaded
    assert unwanted.isdisjoint(loaded)
