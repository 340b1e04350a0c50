"""A task, as a worker does it: one stage for a block of tiles, from the store to the store. It is safe to repeat."""

import errno
import hashlib
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

import fullchip.errors
from fullchip.chip.memory import MemoryLimit
from fullchip.chip.stage import Foreign, Job, Placed, Stage
from fullchip.chip.store.records import Record
from fullchip.chip.store.tiles import TileStore, content_key
from fullchip.chip.tiling.plan import Tile
from fullchip.errors import IncompleteRunError, InputError
from fullchip.litho.optics.planes import kernel_file_bytes
from fullchip.recipe.settings import Recipe
from fullchip.stopwatch import Cost

_RECORDS_KEPT = 16  # by a task: a tile's neighbours are mostly the next tile's too
_KEYS_REMEMBERED = 4096  # by a worker

_searching = threading.Lock()


@cache
def algorithm_version() -> str:
    """A hash of the code that results come from, so that no upgrade or edit can meet a stale tile."""
    package, digest = Path(fullchip.errors.__file__).parent, hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        if path.relative_to(package).parts[0] not in ("api", "cli", "report"):
            digest.update(path.read_text("utf-8").encode())
    return digest.hexdigest()[:16]


@dataclass(frozen=True)
class Context:
    """What every task of a layer is told."""

    recipe: Recipe
    store: TileStore
    scratch: str  # a prefix in the store, for what lasts only as long as this pass over the chip
    memory: MemoryLimit
    stores: Mapping[str, TileStore] = field(default_factory=dict)  # of all the layers, by name

    def read(self, layer: str | None, kind: str, key: str) -> Record:
        """A record of another layer, or else of this one."""
        return (self.store if layer is None else self.stores[layer]).require(kind, key)

    def kernel_file(self) -> bytes | None:
        return self.store.storage.get(self._kernel_name)

    def share_kernel_file(self) -> None:
        """Put the recipe's ready kernels, if it has any, where every worker can reach them."""
        if self.recipe.model.kernel_file:
            self.store.storage.put(self._kernel_name, kernel_file_bytes(self.recipe, self.kernel_file))

    @property
    def _kernel_name(self) -> str:
        return f"ready-{self.recipe.model.kernel_sha256}.npz"


class Reference(NamedTuple):
    """A record in the store. With an offset, a stage gets it as a `Placed`."""

    kind: str
    key: str
    offset: tuple[int, int] | None = None
    tile: Tile | None = None
    number: int = -1


class ForeignReference(NamedTuple):
    """A record in a layer's store, which a stage gets as a `Foreign`."""

    layer: str
    kind: str
    key: str
    offset_nm: tuple[float, float]


class Value(NamedTuple):
    value: object


Argument = Reference | ForeignReference | list[Reference] | list[ForeignReference] | Value
_Read = Callable[[str | None, str, str], Record]


class Call(NamedTuple):
    """One call of a stage's function."""

    key: str
    arguments: tuple[Argument, ...]

    def references(self) -> list[Reference | ForeignReference]:
        listed = [one for argument in self.arguments if isinstance(argument, list) for one in argument]
        return listed + [argument for argument in self.arguments if isinstance(argument, Reference)]


class State(Enum):
    COMPUTED = auto()
    REUSED = auto()
    FAILED = auto()
    BLOCKED = auto()  # by the failure of something that it needs


class Outcome(NamedTuple):
    state: State
    key: str  # of the record
    brief: Any = None  # see `Stage.brief`; of a file's piece, all but its data; of a failure, its message and trace

    @property
    def is_good(self) -> bool:
        return self.state in (State.COMPUTED, State.REUSED)


@dataclass
class Report:
    outcomes: list[Outcome] = field(default_factory=list)
    cost: Cost = field(default_factory=Cost)
    seconds: float = 0.0  # by the clock


@dataclass(frozen=True)
class Task:
    context: Context
    stage: Stage
    kind: str  # where its records go
    calls: Sequence[Call]
    missing: frozenset[str] = frozenset()  # keys that it needs, and that are known to have failed

    def __call__(self, *earlier: Report, sets_aside: bool = True) -> Report:
        """`earlier` are the reports of the tasks that it waited for. Unless it `sets_aside`, errors go up the stack."""
        context, report, start = self.context, Report(), time.monotonic()
        missing = self.missing | {one.key for other in earlier for one in other.outcomes if not one.is_good}
        job = Job(context.recipe.restricted(self.stage.settings), context.memory, report.cost, context.kernel_file)
        read = lru_cache(_RECORDS_KEPT)(context.read)
        with _searching:
            pools = _thread_pools(len(sys.modules))
        with pools.limit(limits=1):  # threads would fight for cores, and change the order of sums
            for call in self.calls:
                if any(reference.key in missing for reference in call.references()):
                    report.outcomes.append(Outcome(State.BLOCKED, call.key))
                    continue
                with job.cost.timing(self.stage.family):
                    work = partial(self._outcome, job, call, read)
                    report.outcomes.append(_attempted(work, call.key) if sets_aside else work())
        report.seconds = time.monotonic() - start
        return report

    def _outcome(self, job: Job, call: Call, read: _Read) -> Outcome:
        stage, store, key, state = self.stage, self.context.store, call.key, State.REUSED
        is_lasting = self.kind != self.context.scratch
        if stage.by_content or not is_lasting or (record := store.read(self.kind, key)) is None:
            record, state = stage.run(job, *(_loaded(argument, read) for argument in call.arguments)), State.COMPUTED
            if stage.file:  # its bulk would keep the scheduler busy, and pile up in the client
                store.write_bulk(self.kind, key, record.pop("data"))
                return Outcome(state, key, record)
            if stage.by_content:
                key = self._stored_by_content(record)
            else:
                store.write(self.kind, key, record)
        brief = stage.notice or stage.brief
        return Outcome(state, key, brief(record) if brief else None)

    def _stored_by_content(self, record: Record) -> str:
        key, store, known = content_key(record), self.context.store, _stored_keys(self.context.scratch)
        if (self.kind, key) not in known and store.read(self.kind, key) is None:
            store.write(self.kind, key, record)
        if len(known) >= _KEYS_REMEMBERED:
            known.clear()
        known.add((self.kind, key))
        return key


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Searching the loaded libraries holds up all of a worker's threads, so it is repeated only after an import."""
    return ThreadpoolController()


@lru_cache(maxsize=8)
def _stored_keys(scratch: str) -> set[tuple[str, str]]:
    """Those that this process has stored in this pass over a layer. A repeat needs no visit to the store."""
    return set()


def _loaded(argument: Argument, read: _Read) -> Any:
    match argument:
        case Value(value):
            return value
        case Reference(kind, key, None):
            return read(None, kind, key)
        case Reference(kind, key, offset, tile, number) if offset:
            return Placed(key, offset, partial(read, None, kind, key), tile, number)
        case ForeignReference(layer, kind, key, offset_nm):
            return Foreign(offset_nm, partial(read, layer, kind, key))
    assert isinstance(argument, list)
    return [_loaded(reference, read) for reference in argument]


def _attempted(work: Callable[[], Outcome], key: str, retries: int = 1) -> Outcome:
    try:
        return work()
    except (InputError, IncompleteRunError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise  # every tile would fail alike
        failure = Outcome(State.FAILED, key, (f"{type(error).__name__}: {error}", traceback.format_exc()))
    return _attempted(work, key, retries - 1) if retries else failure
