"""`tiles.zarr`: immutable records of numeric arrays, each under a key that hashes all that it was made from.

A record's fields are packed into one Zarr array of bytes, so it costs two files however many it has. Its attributes
give each field's name, type and shape. A tile's window and result are groups instead, in which the polygons stand
beside that array as typed arrays of their own, for other programs to read. In format 1 they were packed as well.

A record's own `zarr.json` is written last, and each file by a rename. So the metadata is the done mark, and two writers
of one key do no harm.
"""

import hashlib
import json
import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fullchip.chip.store.nodes import CHECKSUM, METADATA, array_files, chunk_data, chunk_name, group_metadata
from fullchip.chip.store.records import OF_THE_RUN, Record
from fullchip.chip.store.storage import Folder, Storage, StorageError
from fullchip.errors import IncompleteRunError, InputError

FORMAT_VERSION = 2
_WITH_POLYGONS, _OF_POLYGONS = ("windows", "results"), (".vertices", ".offsets")  # kinds, and the ends of field names


class LostRecordError(IncompleteRunError):
    """What an earlier stage of this run stored is gone or damaged."""


def key_of(*parts: object) -> str:
    """A key for values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def content_key(record: Mapping[str, NDArray[Any]]) -> str:
    return key_of(FORMAT_VERSION, _digest(_numeric(record)))


@dataclass(frozen=True)
class TileStore:
    storage: Storage

    @classmethod
    def create(cls, storage: Storage, kinds: Iterable[str] = ()) -> "TileStore":
        """Open the store, making it and a group for each kind of record if need be. An older one keeps its records."""
        try:
            version = json.loads(storage.get(METADATA) or b"")["attributes"]["fullchip_format"]
        except (ValueError, KeyError, TypeError):
            version = FORMAT_VERSION
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"{storage} has format {version}, not {FORMAT_VERSION}; upgrade fullchip, or remove it")
        for group in ("", *(f"{kind}/" for kind in kinds)):
            storage.put(group + METADATA, group_metadata({} if group else {"fullchip_format": FORMAT_VERSION}))
        return cls(storage)

    def write(self, kind: str, key: str, record: Mapping[str, NDArray[Any]]) -> None:
        arrays, path = _numeric(record), f"{kind}/{key}"
        attributes = {"fields": _fields(arrays), "done": _digest(arrays)}
        typed = [name for name in arrays if kind in _WITH_POLYGONS and name.endswith(_OF_POLYGONS)]
        packed = np.frombuffer(b"".join(array.tobytes() for name, array in arrays.items() if name not in typed), "u1")
        if typed:
            files = array_files(f"{path}/packed", packed, {})
            for name in typed:
                files |= array_files(f"{path}/{name}", arrays[name], {})
            done_mark = group_metadata(attributes | {"typed": typed})
        else:
            files = array_files(path, packed, attributes)
            done_mark = files.pop(f"{path}/{METADATA}")
        self.storage.put_all(files)
        self.storage.put(f"{path}/{METADATA}", done_mark)

    def read(self, kind: str, key: str) -> Record | None:
        """The record, unless it is absent, unfinished or damaged."""
        if (text := self.storage.get(f"{kind}/{key}/{METADATA}")) is None:
            return None
        try:
            attributes = json.loads(text)["attributes"]
            record = self._unpacked(f"{kind}/{key}", attributes["fields"], attributes.get("typed", []))
            return record if attributes["done"] == _digest(record) else None  # attributes have no checksum
        except StorageError:
            raise
        except Exception:  # damage can make a codec raise anything
            return None

    def _unpacked(self, path: str, fields: list[Any], typed: list[str]) -> Record:
        sizes = {name: np.dtype(dtype).itemsize * math.prod(shape) for name, dtype, shape in fields}
        names = [chunk_name(f"{path}/{name}", len(shape)) for name, _, shape in fields if name in typed]
        packed_chunk, *chunks = self.storage.get_all([chunk_name(f"{path}/packed" if typed else path, 1), *names])
        packed = BytesIO(chunk_data(packed_chunk, sum(size for name, size in sizes.items() if name not in typed)))
        own = {name: chunk_data(chunk, sizes[name]) for name, chunk in zip(typed, chunks, strict=True)}
        return {
            name: np.frombuffer(own[name] if name in own else packed.read(sizes[name]), dtype).reshape(shape).copy()
            for name, dtype, shape in fields
        }

    def require(self, kind: str, key: str) -> Record:
        """A record that an earlier stage has made."""
        if (record := self.read(kind, key)) is None:
            raise self._lost(kind, key)
        return record

    def write_bulk(self, kind: str, key: str, data: NDArray[np.uint8]) -> None:
        """Bytes that pass through the scratch space. They have a checksum only, so that they are quick to read."""
        self.storage.put(f"{kind}/{key}", bytes(CHECKSUM.encode(data)))

    def require_bulk(self, kind: str, key: str) -> NDArray[np.uint8]:
        try:
            return np.frombuffer(CHECKSUM.decode(self.storage.get(f"{kind}/{key}") or b""), np.uint8)
        except (RuntimeError, ValueError):
            raise self._lost(kind, key) from None

    def prune(self, used: Mapping[str, Container[str]]) -> None:
        """Remove all records but these keys, by kind. Only for a folder that no other run shares."""
        assert isinstance(self.storage, Folder)
        for path in self.storage.path.glob("[!.]*/*/"):
            if path.is_dir() and path.parent.name not in OF_THE_RUN and path.name not in used.get(path.parent.name, ()):
                self.storage.remove(f"{path.parent.name}/{path.name}")

    def _lost(self, kind: str, key: str) -> LostRecordError:
        return LostRecordError(f"{self.storage}/{kind}/{key} was lost or damaged during the run")


def _numeric(record: Mapping[str, NDArray[Any]]) -> Record:
    if not isinstance(record, Mapping):
        raise TypeError(f"a stage must return a dict of numbers and numeric arrays, and not {type(record).__name__}")
    arrays = {name: np.asarray(array) for name, array in record.items()}
    if odd := [name for name, array in arrays.items() if array.dtype.kind not in "biufc"]:
        raise TypeError(f"the store holds only numbers, and {odd[0]} is {arrays[odd[0]].dtype}")
    return arrays


def _fields(arrays: Record) -> list[Any]:
    return [[name, array.dtype.str, list(array.shape)] for name, array in arrays.items()]


def _digest(arrays: Record) -> str:
    data = hashlib.sha256()
    for array in arrays.values():
        data.update(array.tobytes())
    return key_of(_fields(arrays), data.hexdigest())
