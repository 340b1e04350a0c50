"""`tiles.zarr`: immutable records of numeric arrays, each under a key that hashes all that it was made from.

A record is one Zarr array of bytes in one chunk, so it costs two files however many fields it has. Its attributes
give each field's name, type and shape. The chunk is written first and `zarr.json` last, each by a rename, so the
metadata is the done mark, and two writers of one key do no harm.

Zarr's codecs are called directly, since its asynchronous arrays spend milliseconds on each record.
"""

import hashlib
import json
import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import CRC32C, Zstd
from numpy.typing import NDArray

from fullchip.chip.store.records import Record
from fullchip.chip.store.storage import Folder, Storage
from fullchip.errors import IncompleteRunError, InputError

FORMAT_VERSION = 1
_COMPRESSOR, _CHECKSUM = Zstd(level=1), CRC32C(location="end")


class LostRecordError(IncompleteRunError):
    """What an earlier stage of this run stored is gone or damaged."""


def key_of(*parts: object) -> str:
    """A key for values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def content_key(record: Mapping[str, NDArray[Any]]) -> str:
    return _digest(*_packed(record))


@dataclass(frozen=True)
class TileStore:
    storage: Storage

    @classmethod
    def create(cls, storage: Storage, kinds: Iterable[str] = ()) -> "TileStore":
        """Open the store, making it and a group for each kind of record if need be."""
        try:
            version = json.loads(storage.get("zarr.json") or b"")["attributes"]["fullchip_format"]
        except (ValueError, KeyError, TypeError):
            version = FORMAT_VERSION
        if version != FORMAT_VERSION:
            raise InputError(f"{storage} has format {version}, not {FORMAT_VERSION}; upgrade fullchip, or remove it")
        for group in ("", *(f"{kind}/" for kind in kinds)):
            attributes = {} if group else {"fullchip_format": FORMAT_VERSION}
            metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
            storage.put(f"{group}zarr.json", json.dumps(metadata).encode())
        return cls(storage)

    def write(self, kind: str, key: str, record: Mapping[str, NDArray[Any]]) -> None:
        fields, data = _packed(record)
        if data:
            self.storage.put(f"{kind}/{key}/c.0", bytes(_CHECKSUM.encode(_COMPRESSOR.encode(data))))
        metadata = _array_metadata(len(data), {"fields": fields, "done": _digest(fields, data)})
        self.storage.put(f"{kind}/{key}/zarr.json", json.dumps(metadata).encode())

    def read(self, kind: str, key: str) -> Record | None:
        """The record, unless it is absent, unfinished or damaged."""
        if (text := self.storage.get(f"{kind}/{key}/zarr.json")) is None:
            return None
        chunk = self.storage.get(f"{kind}/{key}/c.0")
        try:
            metadata = json.loads(text)
            attributes, (size,) = metadata["attributes"], metadata["shape"]
            # To Zarr a missing chunk is one of zeros, and attributes have no checksum.
            data = bytes(size) if chunk is None else _COMPRESSOR.decode(_CHECKSUM.decode(chunk))
            if len(data) != size or attributes["done"] != _digest(attributes["fields"], data):
                return None
        except Exception:  # damage can make a codec raise anything
            return None
        record, start = {}, 0
        for name, dtype, shape in attributes["fields"]:
            record[name] = np.frombuffer(data, dtype, math.prod(shape), start).reshape(shape).copy()
            start += record[name].nbytes
        return record

    def require(self, kind: str, key: str) -> Record:
        """A record that an earlier stage has made."""
        if (record := self.read(kind, key)) is None:
            raise self._lost(kind, key)
        return record

    def write_bulk(self, kind: str, key: str, data: NDArray[np.uint8]) -> None:
        """Bytes that pass through the scratch space. They have a checksum only, so that they are quick to read."""
        self.storage.put(f"{kind}/{key}", bytes(_CHECKSUM.encode(data)))

    def require_bulk(self, kind: str, key: str) -> NDArray[np.uint8]:
        try:
            return np.frombuffer(_CHECKSUM.decode(self.storage.get(f"{kind}/{key}") or b""), np.uint8)
        except (RuntimeError, ValueError):
            raise self._lost(kind, key) from None

    def prune(self, used: Mapping[str, Container[str]]) -> None:
        """Remove all records but these keys, by kind, and the plan. Only for a folder that no other run shares."""
        assert isinstance(self.storage, Folder)
        for path in self.storage.path.glob("[!.]*/*/"):
            if path.is_dir() and path.parent.name != "plans" and path.name not in used.get(path.parent.name, ()):
                self.storage.remove(f"{path.parent.name}/{path.name}")

    def _lost(self, kind: str, key: str) -> LostRecordError:
        return LostRecordError(f"{self.storage}/{kind}/{key} was lost or damaged during the run")


def _array_metadata(size: int, attributes: dict[str, Any]) -> dict[str, Any]:
    """The `zarr.json` of some bytes in one chunk."""
    return {
        "zarr_format": 3,
        "node_type": "array",
        "data_type": "uint8",
        "fill_value": 0,
        "shape": [size],
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(size, 1)]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [
            {"name": "bytes"},
            {"name": "zstd", "configuration": {"level": _COMPRESSOR.level, "checksum": False}},
            {"name": "crc32c"},
        ],
        "attributes": attributes,
    }


def _packed(record: Mapping[str, NDArray[Any]]) -> tuple[list[Any], bytes]:
    arrays = {name: np.asarray(array) for name, array in record.items()}
    if odd := [name for name, array in arrays.items() if array.dtype.kind not in "biufc"]:
        raise TypeError(f"the store holds only numbers, and {odd[0]} is {arrays[odd[0]].dtype}")
    fields = [[name, array.dtype.str, list(array.shape)] for name, array in arrays.items()]
    return fields, b"".join(array.tobytes() for array in arrays.values())


def _digest(fields: list[Any], data: bytes) -> str:
    return key_of(fields, hashlib.sha256(data).hexdigest())
