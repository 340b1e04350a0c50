"""A finished run, read from its folder."""

import csv
import hashlib
import json
import logging
import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fullchip.api.views import View, place_at, worst_place
from fullchip.arrays import Floats
from fullchip.errors import InputError
from fullchip.recipe.files import load_recipe
from fullchip.recipe.settings import Recipe
from fullchip.run.folder import FORMAT_VERSION, LOG, MARK, RECIPE, STORE, holds_set

if TYPE_CHECKING:
    from PIL.Image import Image

    from fullchip.chip.store.finished import StoredRun

_TEXT_COLUMNS = ("kind", "severity", "pattern", "cell", "note", "layer")


class Judged:
    """What the folders of a run and of a mask set have in common."""

    folder: Path
    metrics: dict[str, Any]

    @property
    def passed(self) -> bool:
        """The verdict: whether every layer meets its recipe's limits, and any check between layers has passed."""
        return bool(self.metrics["verdict"]["passed"])

    @property
    def klayout_command(self) -> str:
        """Opens the drawing, the mask and the markers, where they were when the run ended."""
        return os.fsdecode((self.folder / "klayout.sh").read_bytes()).strip()

    def hotspots(self) -> dict[str, NDArray[Any]]:
        """The columns of hotspots.csv."""
        return _columns_of(self.folder / "hotspots.csv")


@dataclass(frozen=True)
class RunResult(Judged):
    """A finished run. Its methods read the folder, and raise `InputError` if that is damaged."""

    folder: Path
    mask: Path | None  # None after `verify_layout`
    metrics: dict[str, Any] = field(repr=False)  # as in metrics.json

    @property
    def region_um(self) -> tuple[float, ...] | None:
        """The `--region` that the mask and the figures are confined to, if one was given."""
        sides = self.metrics["region_um"] if "region_um" in self.metrics else _logged_region(self.folder)
        return tuple(map(float, sides)) if sides else None

    @property
    def is_partial(self) -> bool:
        """Whether the region left out some of the layer or of its mask."""
        return bool(self.metrics.get("partial", self.region_um))

    def recipe(self) -> Recipe:
        """The folder's recipe.toml. A warning is logged if that is no longer what the run used."""
        recipe = load_recipe(self.folder / RECIPE)
        if is_recipe_edited(self):
            logging.getLogger("fullchip").warning(
                f"Warning: {self.folder / RECIPE} was edited after the run ended; report.html has the run's settings"
            )
        return recipe

    def tiles(self) -> dict[str, NDArray[Any]]:
        """The columns of tiles.csv."""
        return _columns_of(self.folder / "tiles.csv")

    def maps(self) -> dict[str, Floats]:
        """The report's maps, each [y, x] with NaN where nothing was measured, and their `bounds_um`."""
        return stored_run(self).record("plans", "maps")

    def records(self, stage: str) -> dict[int, dict[str, NDArray[Any]]]:
        """What a `Stage` of your own returned for each tile, by the tile's number in `tiles()`."""
        return stored_run(self).records(stage)

    def shapes(self, at_um: tuple[float, float], size_um: float = 2.0) -> dict[str, list[Floats]]:
        """Rings (n, 2) in µm, cut to a square: `target`, `main`, `assist`, `shifter`, `print` and `pv_band`.

        A hull runs anticlockwise, and its holes follow it, clockwise. A split layer's further masks add `main_1`,
        `assist_1` and so on.
        """
        from fullchip.geometry.booleans import clipped
        from fullchip.litho.process import Process
        from fullchip.verify.contours import print_outlines

        place = place_at(stored_run(self), recipe := self.recipe(), at_um, size_um)
        window = place.window
        printed, band = print_outlines(window, place.mask, Process.from_recipe(recipe))
        layers = {role.name.lower(): shapes for role, shapes in place.mask.items()}
        return {
            name: clipped(whole, window.core).rings_um(window.unit_nm, place.origin_nm)
            for name, whole in {"target": window.target, **layers, "print": printed, "pv_band": band}.items()
        }

    def draw(
        self, at_um: tuple[float, float] | None = None, out: str | Path | None = None, size_um: float = 2.0
    ) -> "Image":
        """A picture of a square's target, mask, print and PV band, by default round the worst hotspot.

        It shows itself in a notebook. With `out`, it is also written as a PNG, as by `fullchip inspect`.
        """
        view = View(place_to_draw(self) if at_um is None else at_um, size_um, out)
        return view.of_layer(stored_run(self), self.recipe())

    def _repr_html_(self) -> str:
        from fullchip.report.notebook import result_html
        from fullchip.report.summary import summary_table

        return result_html(f"Run in {self.folder}", summary_table(self.metrics), self.draw)


def open_run(folder: str | Path) -> RunResult:
    """The finished run in a folder that `correct_layout` or `verify_layout` wrote, in this or an earlier version."""
    path = Path(folder)
    if holds_set(path):
        raise InputError(f"{folder} holds a mask set; give the folder of one of its layers, as {path / 'NAME'}")
    if not (path / "metrics.json").is_file():
        raise InputError(
            f"{folder} holds no finished run; give the --out folder of `fullchip run` or `fullchip verify`"
        )
    try:
        marked = json.loads((path / MARK).read_bytes())["format"] if (path / MARK).exists() else None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path / MARK} is damaged; remove it to read the run") from None
    try:
        metrics = json.loads((path / "metrics.json").read_bytes())
        if (version := marked or metrics["format"]) > FORMAT_VERSION:
            raise InputError(f"{folder} has format {version}, newer than {FORMAT_VERSION}; upgrade fullchip")
        result = RunResult(
            path, next((p for p in (path / "mask.oas", path / "mask.gds") if p.is_file()), None), metrics
        )
        _ = result.passed
    except (OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        raise InputError(f"{path / 'metrics.json'} is damaged; repeat the run to restore it") from None
    return result


def is_recipe_edited(run: RunResult) -> bool:
    """Release 1 kept no hash, so its runs are taken on trust."""
    found = hashlib.sha256((run.folder / RECIPE).read_bytes()).hexdigest()
    return bool(run.metrics.get("recipe_sha256", found) != found)


def _logged_region(folder: Path) -> list[str] | None:
    """Release 1 told of a region in its log alone."""
    with suppress(OSError):
        if line := re.search(r"^[\d :-]+Region: (\S+) um$", (folder / LOG).read_text("utf-8", "replace"), re.MULTILINE):
            return line[1].split(",")
    return None


def stored_run(run: RunResult) -> "StoredRun":
    return stored_in(run.folder)


def stored_in(folder: Path) -> "StoredRun":
    from fullchip.chip.store.finished import StoredRun
    from fullchip.chip.store.storage import Folder
    from fullchip.chip.store.tiles import TileStore

    return StoredRun(TileStore(Folder(folder / STORE)))


def place_to_draw(run: RunResult) -> tuple[float, float]:
    """That of the worst hotspot, or else the middle of the first tile."""
    tiles = run.tiles()
    x, y = ((tiles[f"{axis}0_um"][0] + tiles[f"{axis}1_um"][0]).item() / 2 for axis in "xy")
    return worst_place(run.hotspots()) or (x, y)


def _columns_of(path: Path) -> dict[str, NDArray[Any]]:
    from fullchip.report.plots import text_of_cell

    try:
        with path.open(newline="", encoding="utf-8") as file:
            names, *rows = csv.reader(file)
        return {
            name: np.array([text_of_cell(row[k]) for row in rows], str)
            if name in _TEXT_COLUMNS
            else np.array([float(row[k] or math.nan) for row in rows])
            for k, name in enumerate(names)
        }
    except (OSError, ValueError, IndexError, csv.Error):
        raise InputError(f"{path} is missing or damaged; repeat the run to restore it") from None
