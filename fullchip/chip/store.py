"""`tiles.zarr`: immutable records of numeric arrays, each under a key that hashes all that it was made from.

A record is one Zarr array of bytes in one chunk, so it costs two files however many fields it has. Its attributes
give each field's name, type and shape. The chunk is written first and `zarr.json` last, each by a rename, so the
metadata is the done mark, and two writers of one key do no harm.
"""

import hashlib
import json
import math
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from fullchip.errors import InputError

FORMAT_VERSION = 1
KINDS = ("plans", "windows", "corrections", "results")

Record = dict[str, NDArray[Any]]


def key_of(*parts: object) -> str:
    """A key for values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def content_key(record: Mapping[str, NDArray[Any]]) -> str:
    return _digest(*_packed(record))


@dataclass(frozen=True)
class TileStore:
    path: Path

    @classmethod
    def create(cls, path: Path) -> "TileStore":
        """Open the store, making it if need be."""
        try:
            version = json.loads((path / "zarr.json").read_bytes())["attributes"]["fullchip_format"]
        except (OSError, ValueError, KeyError):
            version = FORMAT_VERSION
        if version != FORMAT_VERSION:
            raise InputError(f"{path} has format {version}, not {FORMAT_VERSION}; upgrade fullchip or change --out")
        for group in ("", *KINDS):
            attributes = {} if group else {"fullchip_format": FORMAT_VERSION}
            metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
            _replace(path / group / "zarr.json", json.dumps(metadata).encode())
        return cls(path)

    def write(self, kind: str, key: str, record: Mapping[str, NDArray[Any]]) -> None:
        fields, data = _packed(record)
        files: dict[str, Any] = {}
        array = zarr.create_array(
            MemoryStore(files),
            shape=(len(data),),
            chunks=(max(len(data), 1),),
            dtype="uint8",
            compressors=(ZstdCodec(level=1), Crc32cCodec()),
            chunk_key_encoding={"name": "default", "separator": "."},
            attributes={"fields": fields, "done": _digest(fields, data)},
        )
        array[:] = np.frombuffer(data, np.uint8)
        for name in sorted(files, key=lambda name: name == "zarr.json"):
            _replace(self.path / kind / key / name, files[name].to_bytes())

    def read(self, kind: str, key: str) -> Record | None:
        """The record, unless it is absent, unfinished or damaged."""
        try:
            array = zarr.open_array(self.path / kind / key, mode="r", zarr_format=3)
            attributes: dict[str, Any] = dict(array.attrs)
            data = np.asarray(array[:]).tobytes()
            # Zarr reads a missing chunk as zeros, and has no checksum for attributes.
            if attributes["done"] != _digest(attributes["fields"], data):
                return None
        except (OSError, ValueError, KeyError, TypeError, RuntimeError):
            return None
        record, start = {}, 0
        for name, dtype, shape in attributes["fields"]:
            record[name] = np.frombuffer(data, dtype, math.prod(shape), start).reshape(shape).copy()
            start += record[name].nbytes
        return record

    def require(self, kind: str, key: str) -> Record:
        """A record that an earlier stage has made."""
        if (record := self.read(kind, key)) is None:
            raise OSError(f"{self.path / kind / key} was lost or damaged during the run")
        return record


def _packed(record: Mapping[str, NDArray[Any]]) -> tuple[list[Any], bytes]:
    arrays = {name: np.asarray(array) for name, array in record.items()}
    if odd := [name for name, array in arrays.items() if array.dtype.kind not in "biufc"]:
        raise TypeError(f"the store holds only numbers, and {odd[0]} is {arrays[odd[0]].dtype}")
    fields = [[name, array.dtype.str, list(array.shape)] for name, array in arrays.items()]
    return fields, b"".join(array.tobytes() for array in arrays.values())


def _digest(fields: list[Any], data: bytes) -> str:
    return key_of(fields, hashlib.sha256(data).hexdigest())


def _replace(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    aside = path.with_name(f".{uuid.uuid4().hex}")
    try:
        aside.write_bytes(data)
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)
