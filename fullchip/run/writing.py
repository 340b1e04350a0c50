"""How commands other than a run write their files: aside at first, and never over an input."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

from fullchip.chip.stitch import ENCODERS
from fullchip.errors import InputError
from fullchip.layout.read.isolation import isolated
from fullchip.run.folder import MARK, OUTPUTS, STORE, claimed
from fullchip.threads import one_thread

R = TypeVar("R")


@contextmanager
def writing(out: Path, command: str, inputs: Sequence[Path]) -> Iterator[Path]:
    """A place for a study's files, which replace those in `out` once all are whole."""
    with claimed(out, command, inputs) as folder, one_thread():
        yield folder.scratch
        for path in sorted(folder.scratch.iterdir()):
            path.replace(folder.path / path.name)


def layout_suffix(out: Path, inputs: Sequence[Path]) -> str:
    """The key of `ENCODERS` for a layout file that may be written."""
    if out.suffix[1:].lower() not in ENCODERS or out.is_dir():
        raise InputError(f"--out {out}: give a file whose name ends in .oas or .gds")
    place = Path(os.path.realpath(out))
    runs = [folder for folder in place.parents if (folder / MARK).exists()]
    owned = [*inputs, *(run / name for run in runs for name in (*OUTPUTS, STORE))]
    if any(place.is_relative_to(os.path.realpath(path)) for path in owned):
        raise InputError(f"--out {out} would overwrite an input or a file of the run; give another name")
    return out.suffix[1:].lower()


def written_aside(write: Callable[[Path], R], out: Path, what: str) -> R:
    """`write` runs through `isolated`, and `what` names the files that it reads."""
    aside = out.with_name(f".{out.name}.{os.getpid()}.part")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        aside.touch()
    except OSError as error:
        raise InputError(f"--out {out} cannot be written ({error.strerror}); give another file") from None
    try:
        written = isolated(partial(write, aside), what)[0]
        aside.replace(out)
    finally:
        aside.unlink(missing_ok=True)
    return written
