"""The folder of a run: who may write there, and how outputs appear."""

import errno
import fcntl
import json
import logging
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fullchip.chip.execution.monitor import STATUS_FILE
from fullchip.errors import IncompleteRunError, InputError
from fullchip.layout.objects.snapshot import SNAPSHOT_NAMES, Snapshot

FORMAT_VERSION = 1
MARK = ".fullchip"
SET_COMMAND = "maskset"
SCRATCH = ".scratch"
STORE = "tiles.zarr"
METRICS, RECIPE, LOG = "metrics.json", "recipe.toml", "run.log"
# A later run's recipe and log, for as long as the folder's own belong to a finished run.
UNFINISHED_RECIPE, UNFINISHED_LOG = "unfinished-recipe.toml", "unfinished-run.log"
# What a finished run leaves. The first is published last, so that it means a finished run.
RESULTS = (
    METRICS,
    "mask.oas",
    "mask.gds",
    "guides.oas",
    "contours.oas",
    "report.html",
    "markers.lyrdb",
    "layers.lyp",
    "klayout.sh",
    "hotspots.csv",
    "tiles.csv",
)
OUTPUTS = (*RESULTS, RECIPE, LOG, UNFINISHED_RECIPE, UNFINISHED_LOG)


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def scratch(self) -> Path:
        """For extracts and unfinished outputs. It goes when the run ends."""
        return self.path / SCRATCH

    @property
    def extracts(self) -> Path:
        """Named after the process, since the reader of a killed run may still be writing its own."""
        return self.scratch / f"extracts-{os.getpid()}"

    @property
    def recipe_file(self) -> Path:
        """Of the latest run, finished or not."""
        return self.path / (UNFINISHED_RECIPE if (self.path / UNFINISHED_RECIPE).exists() else RECIPE)

    @property
    def log_file(self) -> Path:
        """Of the latest run, finished or not."""
        return self.path / (UNFINISHED_LOG if (self.path / UNFINISHED_LOG).exists() else LOG)

    @contextmanager
    def earlier_status_hidden(self, back_after: type[BaseException]) -> Iterator[None]:
        """It would pass for this run's. It comes back if this run ends in such an error."""
        hidden = self.scratch / STATUS_FILE
        if not hidden.exists():
            with suppress(FileNotFoundError):
                (self.path / STATUS_FILE).replace(hidden)
        try:
            yield
        except back_after:
            with suppress(FileNotFoundError):
                hidden.replace(self.path / STATUS_FILE)
            raise

    @contextmanager
    def attempt(self, recipe: bytes) -> Iterator[None]:
        """Start a run's recipe and log, beside those of a finished run. Bad input puts back what was there."""
        is_taken = any((self.path / name).exists() for name in (*RESULTS, UNFINISHED_RECIPE))
        names = (UNFINISHED_RECIPE, UNFINISHED_LOG) if is_taken else (RECIPE, LOG)
        earlier = {name: (self.path / name).read_bytes() for name in names if (self.path / name).exists()}
        try:
            for name, content in zip(names, (recipe, b""), strict=True):
                self._put(name, content)
            with self.earlier_status_hidden(back_after=InputError):
                yield
        except InputError:
            self._remove(*names)
            for name, content in earlier.items():
                self._put(name, content)
            raise

    @contextmanager
    def keeping(self, snapshots: Sequence[Snapshot], out: Path, inputs: Sequence[Path]) -> Iterator[None]:
        """Copy in the layouts that came from memory. `out` is this folder as the run's `inputs` spell it.

        Bad input leaves no copy, and a finished run leaves only those that it has read.
        """
        earlier = set(self.path.glob(SNAPSHOT_NAMES))
        try:
            with ExitStack() as naming:
                for snapshot in snapshots:
                    naming.enter_context(snapshot.named(out))
                    try:
                        self._put(snapshot.path.name, snapshot.path.read_bytes())
                    except OSError as error:
                        raise _unwritable(out, error) from None
                yield
        except InputError:
            self._remove(*(path.name for path in set(self.path.glob(SNAPSHOT_NAMES)) - earlier))
            raise
        self._remove(*(path.name for path in earlier - {path.resolve() for path in inputs}))

    def publish(self) -> None:
        """Put this run's files, which are whole, in the place of an earlier run's. An interruption waits for that."""
        new = [name for name in RESULTS if (self.scratch / name).exists()]
        try:
            self._move_in(new)
        except KeyboardInterrupt:
            self._move_in(new)
            raise

    def _move_in(self, new: Sequence[str]) -> None:
        """Safe to repeat."""
        if not (self.scratch / METRICS).exists():
            return
        self._remove(METRICS, *(name for name in RESULTS if name not in new))
        for group in sorted((self.scratch / STORE).glob("*/")):
            if group.is_dir():
                shutil.rmtree(self.path / STORE / group.name, ignore_errors=True)
                shutil.move(group, self.path / STORE / group.name)
        self.recipe_file.replace(self.path / RECIPE)
        self.log_file.replace(self.path / LOG)
        self.move_results_in()

    def move_results_in(self) -> None:
        """Those that lie in the scratch space."""
        for name in reversed(RESULTS):
            with suppress(FileNotFoundError):
                (self.scratch / name).replace(self.path / name)

    def _put(self, name: str, content: bytes) -> None:
        (self.scratch / name).write_bytes(content)
        (self.scratch / name).replace(self.path / name)

    def _remove(self, *names: str) -> None:
        for name in names:
            (self.path / name).unlink(missing_ok=True)

    def log(self, text: str) -> None:
        with self.log_file.open("a", encoding="utf-8", errors="backslashreplace") as file:
            file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}\n")

    def announce(self, text: str) -> None:
        """Log, and tell whoever is watching."""
        self.log(text)
        logging.getLogger("fullchip").info(text)


@contextmanager
def claimed(out: Path, command: str, inputs: Sequence[Path]) -> Iterator[RunFolder]:
    """Sole use of a folder that is new, empty, or left by the same command. Bad input leaves no new folder behind."""
    path = Path(os.path.realpath(out))
    try:
        _refuse_inputs_inside(out, path, inputs)
        is_new = not path.exists()
        if not is_new and not path.is_dir():
            raise InputError(f"--out {out} is a file; give a new or empty folder")
        path.mkdir(parents=True, exist_ok=True)
        lock = os.open(path, os.O_RDONLY)
    except OSError as error:
        raise _unwritable(out, error) from None
    with ExitStack() as locks:
        locks.callback(os.close, lock)
        _lock(lock, out)
        with suppress(OSError):  # NFS shares only locks on files that are open for writing
            _lock(locks.enter_context((path / MARK).open("r+b")).fileno(), out)
        is_unused = not any(path.iterdir())
        _mark(out, path, command, is_unused)
        if is_unused:
            _lock(locks.enter_context((path / MARK).open("r+b")).fileno(), out)
        try:
            yield RunFolder(path)
        except InputError:
            if is_unused:
                _remove_own_files(path, is_new)
            raise
        finally:
            shutil.rmtree(path / SCRATCH, ignore_errors=True)


def drawn_folder(folder: Path, name: str) -> Path:
    """In a mask set's folder: the hidden one of a layer that is taken as drawn."""
    return folder / f".drawn-{name}"


def holds_set(folder: Path) -> bool:
    """Whether it is a mask set's folder, finished or not."""
    try:
        return bool(json.loads((folder / MARK).read_bytes())["command"] == SET_COMMAND)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _refuse_inputs_inside(out: Path, path: Path, inputs: Sequence[Path]) -> None:
    for given in inputs:
        # Either the file or the link to it could be lost.
        for place in (Path(os.path.realpath(given)), Path(os.path.realpath(given.parent), given.name)):
            if any(place.is_relative_to(path / name) for name in (*OUTPUTS, STATUS_FILE, STORE, SCRATCH)):
                raise InputError(f"--out {out} would overwrite the input {given}; give another folder")


def _lock(descriptor: int, out: Path) -> None:
    """The lock ends with the process, so a dead run never blocks the next."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"--out {out} is in use by another run; wait for it, or give another folder") from None
    except OSError:
        pass  # some network file systems have no locks


def _mark(out: Path, path: Path, command: str, is_unused: bool) -> None:
    mark = {"format": FORMAT_VERSION, "command": command}
    if not is_unused:
        try:
            found = json.loads((path / MARK).read_bytes())
            version, owner = found["format"], found["command"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"--out {out} holds files that no run made; give a new or empty folder") from None
        if version != FORMAT_VERSION:
            raise InputError(f"--out {out} has format {version}, not {FORMAT_VERSION}; upgrade, or give another folder")
        if owner != command:
            raise InputError(f"--out {out} holds the results of `fullchip {owner}`; give another folder")
    try:
        if is_unused:
            (path / MARK).write_text(json.dumps(mark) + "\n")
        shutil.rmtree(path / SCRATCH, ignore_errors=True)
        (path / SCRATCH).mkdir()
    except OSError as error:
        if is_unused:
            _remove_own_files(path, is_new=False)
        raise _unwritable(out, error) from None


def _remove_own_files(path: Path, is_new: bool) -> None:
    with suppress(OSError):
        for name in (STORE, SCRATCH):
            shutil.rmtree(path / name, ignore_errors=True)
        for name in (*OUTPUTS, STATUS_FILE, MARK):
            (path / name).unlink(missing_ok=True)
        if is_new:
            path.rmdir()


def _unwritable(out: Path, error: OSError) -> Exception:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return IncompleteRunError(f"--out {out} cannot be written ({error.strerror})")
    return InputError(f"--out {out} cannot be written ({error.strerror}); give another folder")
