"""The files of Zarr 3 arrays and groups. Each array is one chunk, with Zstandard and CRC-32C.

Zarr's codecs are called directly, since its asynchronous arrays spend milliseconds on each one.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from numcodecs import CRC32C, VLenUTF8, Zstd
from numpy.typing import NDArray

METADATA = "zarr.json"
CHECKSUM = CRC32C(location="end")
_COMPRESSOR = Zstd(level=1)


def group_metadata(attributes: Mapping[str, Any]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


def array_files(
    path: str, array: NDArray[Any], attributes: Mapping[str, Any], dimensions: Sequence[str] | None = None
) -> dict[str, bytes]:
    """By name: the chunk, unless the array is empty, and then the metadata. The array holds numbers or text."""
    is_text = array.dtype.kind == "U"
    data = VLenUTF8().encode(array.astype(object)) if is_text else array.tobytes()
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "data_type": "string" if is_text else array.dtype.name,
        "fill_value": {"U": "", "f": "NaN"}.get(array.dtype.kind, 0),
        "shape": array.shape,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(side, 1) for side in array.shape]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}}
            if is_text
            else {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": {"level": _COMPRESSOR.level, "checksum": False}},
            {"name": "crc32c"},
        ],
        "attributes": attributes,
        **({"dimension_names": dimensions} if dimensions else {}),
    }
    chunk = {chunk_name(path, array.ndim): bytes(CHECKSUM.encode(_COMPRESSOR.encode(data)))} if array.size else {}
    return chunk | {f"{path}/{METADATA}": json.dumps(metadata).encode()}


def chunk_name(path: str, dimensions: int) -> str:
    return f"{path}/c{'.0' * dimensions}"


def chunk_data(chunk: bytes | None, size: int) -> bytes:
    """To Zarr, a missing chunk is one of zeros."""
    return bytes(size) if chunk is None else bytes(_COMPRESSOR.decode(CHECKSUM.decode(chunk)))
