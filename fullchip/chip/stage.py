"""A stage: a plain function that says what it needs. A method is a list of stages, which the executor runs.

The function takes a `Job`, then one argument for each need, and returns a record: a dict of numeric arrays. It runs
once for each tile, unless it needs `WholeChip`, `Batches` or `Each`. A need names what an earlier stage makes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

from fullchip.arrays import Bools, Floats
from fullchip.chip.memory import MemoryLimit, PeakBytes, no_images
from fullchip.chip.store.records import Record
from fullchip.chip.store.tiles import TileStore
from fullchip.chip.tiling.plan import Plan, Tile
from fullchip.litho.process import Process
from fullchip.recipe.settings import Recipe
from fullchip.stopwatch import Cost
from fullchip.verify.hotspots.findings import Hotspots


class Own(NamedTuple):
    """The tile's own record, from the last stage that makes it."""

    of: str


class Neighbours(NamedTuple):
    """A list of `Placed`: the records of the tile and those round it, from every stage that makes them, in turn."""

    of: str


class Across(NamedTuple):
    """A list of `Foreign`: the records of those tiles of a mask set's layer whose cores overlap the tile's frame.

    They come from the last of that layer's stages with the name or kind `of`, in the order of its tiles. Its cores do
    not overlap each other. It has no tile far from its shapes, and with a region some tiles have no results, so the
    list may be empty. Two layers may need each other's records, as long as no stage then needs itself.
    """

    layer: str
    of: str


class WholeChip(NamedTuple):
    """A list of `Placed`, one for each tile. The stage runs once, and every tile has its record as its own."""

    of: str


class Batches(NamedTuple):
    """A list of `Placed`, for some neighbouring tiles. The stage runs for each batch, and has a `merge` or a `file`."""

    of: str


class Each(NamedTuple):
    """One of the values that the `brief` of a tile's record lists. The stage runs once for each distinct value.

    A tile's own record of such a stage is a list of records, in the order of its values.
    """

    of: str


class Given(NamedTuple):
    """A small value that follows from the plan and the tile's number. Its `repr` enters the key."""

    value: Callable[[Plan, int], object]


class Files(NamedTuple):
    """The bytes of some files of the client's. `keys` puts a tile's in the store, under the prefix that it is given."""

    keys: Callable[[Plan, int, TileStore, str], Sequence[str]]


Need = Own | Neighbours | Across | WholeChip | Batches | Each | Given | Files


@dataclass(frozen=True, eq=False)
class Placed:
    """Another tile's record, and where that tile's frame starts: in the asking tile's frame, or else on the chip."""

    key: str  # equal for equal records
    offset: tuple[int, int]  # in steps of the mask grid
    _read: Callable[[], Record]
    tile: Tile | None = None  # for `WholeChip` and `Batches`
    number: int = -1  # likewise

    @property
    def record(self) -> Record:
        """It is read on demand, so that a long list of these takes little memory."""
        return self._read()


@dataclass(frozen=True, eq=False)
class Foreign:
    """A record of another layer's tile, which has its own unit, grid and halo."""

    offset_nm: tuple[float, float]  # where that tile's frame starts, in the asking tile's frame
    _read: Callable[[], Record]

    @property
    def record(self) -> Record:
        return self._read()


Cycles = Mapping[tuple[float, float, float, float], Floats]  # by a hotspot's box: the corners (n, 2) of its cycle


class Figures(NamedTuple):
    """What a stage adds to a run's results."""

    metrics: dict[str, Any]
    hotspots: Hotspots = Hotspots.none()
    cycles_um: Cycles = MappingProxyType({})


@dataclass(frozen=True, eq=False)
class Job:
    """What a stage's function is told besides its needs."""

    recipe: Recipe  # only the stage's settings; reading any other key raises AttributeError
    memory: MemoryLimit
    cost: Cost = field(default_factory=Cost)
    fetch_kernels: Callable[[], bytes | None] = lambda: None

    @cached_property
    def process(self) -> Process:
        """For a stage whose settings include `PROCESS_SETTINGS`."""
        return Process.from_recipe(self.recipe, fetch=self.fetch_kernels)


@dataclass(frozen=True, eq=False)
class Stage:
    """A step of the graph: `run(job, *needs)` returns a record, which is a dict of numeric arrays.

    A record's key hashes the stage's name, function, settings and version, and the keys of what it needs.
    """

    name: str
    run: Callable[..., Record]
    needs: Sequence[Need]
    settings: Sequence[str] = ()  # the recipe's sections and dotted keys that it is given
    peak_bytes: PeakBytes = no_images
    makes: str = ""  # its records' group in the store, if not its name
    where: Callable[[Plan], Bools] | None = None  # the tiles that it is for, if not all that have what it needs
    by_content: bool = False  # whether a record's key hashes the record instead, so that equal ones count as one
    version: str = ""  # of code outside fullchip that it calls
    brief: Callable[[Record], Any] | None = None  # the little of a record that the client is told
    merge: Callable[[Sequence[Record]], Record] | None = None  # sums the records of batches, on the workers
    figures: Callable[[Record], Figures] | None = None  # of that sum, or of the whole chip's record
    notice: Callable[[Record], str] | None = None  # of the first batch that has one, at once, and then of that sum
    file: str = ""  # the layout file that the batches' records are pieces of

    @property
    def kind(self) -> str:
        return self.makes or self.name

    @property
    def family(self) -> str:
        """The name without the number of a pass."""
        return self.name.split()[0]
