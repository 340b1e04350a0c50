"""The file that stands for a layout in memory. Nothing here loads a library of layouts."""

import hashlib
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fullchip.errors import InputError
from fullchip.layout.sources import Layer

SNAPSHOT_NAMES = f"shapes-{'[0-9a-f]' * 12}.[go][da]s"  # for `glob`


class Snapshot:
    """A layout as it was at one moment, in a private file that goes when this object does.

    It passes for the file's path, but prints as `what` the user gave. `layers` are those to read if none is named.
    """

    def __init__(self, data: bytes, what: str, layers: Sequence[Layer] = ()) -> None:
        suffix = "oas" if data.startswith(b"%SEMI-OASIS") else "gds"
        folder = Path(tempfile.mkdtemp(prefix="fullchip-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.path = folder / f"shapes-{hashlib.sha256(data).hexdigest()[:12]}.{suffix}"
        self.path.write_bytes(data)
        self.what, self.layers = what, tuple(layers)

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return self.what

    @contextmanager
    def named(self, folder: Path | None = None) -> Iterator[None]:
        """Have errors speak of the user's object, and not of this file or its copy in a folder."""
        try:
            yield
        except InputError as error:
            error.args = (str(error).replace(str((folder or self.path.parent) / self.path.name), self.what),)
            raise


def path_in(folder: Path, layout: "str | Path | Snapshot") -> Path:
    """Where a run in this folder reads a layout. A snapshot is copied there, so that the folder outlasts it."""
    return folder / layout.path.name if isinstance(layout, Snapshot) else Path(layout)
