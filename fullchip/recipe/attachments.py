"""Files that a recipe names. Their content goes into the recipe, whole or as a hash, and so into every key."""

import hashlib
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from fullchip.arrays import Floats
from fullchip.errors import InputError
from fullchip.recipe.settings import Recipe
from fullchip.recipe.source_map import check_map, map_keys
from fullchip.recipe.tables import read_grid

FILE_KEYS = ("source.file", "model.kernel_file")

_ARRAY = b"\x93NUMPY"
_PICTURES = (b"\x89PNG", b"II*\0", b"MM\0*", b"BM", b"P2\n", b"P5\n", b"\xff\xd8\xff")


def with_attachments(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A recipe's table, with the files that it names, relative to `folder`, taken in."""
    for dotted, take_in in zip(FILE_KEYS, (_source, _kernels), strict=True):
        section, key = dotted.split(".")
        if isinstance(keys := table.get(section), dict) and isinstance(name := keys.get(key), str):
            table = table | {section: keys | take_in(folder / name if name else None, keys)}
    return table


def kernel_settings(recipe: Recipe) -> dict[str, Any]:
    """The dotted keys that a kernel file overrides, with their values as JSON holds them."""
    table = recipe.model_dump(mode="json")
    keys = [(section, name) for section in ("source", "stack") for name in table[section]] + [("resist", "index")]
    keys += [("optics", name) for name in ("polarization", "immersion_index", "reduction")]
    return {f"{section}.{name}": table[section][name] for section, name in keys}


def settings_in_kernel_file(recipe: Recipe) -> dict[str, Any] | None:
    """The `kernel_settings` that the recipe's kernel file was made with, if it says."""
    try:
        with Path(recipe.model.kernel_file).open("rb") as file, np.load(file) as arrays:
            return {"stack.resist": None} | dict(json.loads(arrays["settings"].item()))  # older files have no stack
    except (OSError, ValueError, TypeError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        return None  # the reader of the kernels explains a damaged file


def _source(path: Path | None, keys: dict[str, Any]) -> dict[str, Any]:
    if path is None:
        return {}
    if keys.get("shape", "freeform") != "freeform":
        raise InputError(f"source.file is given with source.shape = {keys['shape']}; remove one of them")
    pixels = _read_map(path, what := f"source map {path}")
    try:
        check_map(pixels)
    except ValueError as error:
        raise InputError(f"{what}: {error}") from None
    return {"file": ""} | map_keys(pixels)


def _read_map(path: Path, what: str) -> Floats:
    from PIL import Image

    try:
        with path.open("rb") as file:
            head = file.read(8)
        if head.startswith(_ARRAY):
            return np.asarray(np.load(path).astype(float, casting="same_kind"))
        if head.startswith(_PICTURES):
            with Image.open(path) as picture:
                if picture.has_transparency_data:  # what is transparent is dark
                    colours = np.asarray(picture.convert("RGBA"), float)
                    return np.asarray(colours[..., :3].mean(2) * colours[..., 3])
                return np.asarray(picture.convert("F"), float)
    except (OSError, ValueError, TypeError, EOFError, SyntaxError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{what} cannot be read ({cause}); give a text table, a .npy file or a grey picture") from None
    return read_grid(path, what)


def _kernels(path: Path | None, keys: dict[str, Any]) -> dict[str, Any]:
    if path is None:
        return {"kernel_sha256": ""}
    stated = keys.get("kernel_sha256")
    try:
        found = hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        if not stated:  # with a hash, a copy in the cache or the store will do
            raise InputError(f"kernel file {path} cannot be read ({error.strerror}); check model.kernel_file") from None
        found = stated
    if stated and stated != found:
        raise InputError(f"kernel file {path} does not match model.kernel_sha256; to use it as it is, remove that key")
    return {"kernel_file": str(path.absolute()), "kernel_sha256": found}
