import json

import numpy as np
import pytest
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from fullchip import InputError
from fullchip.chip.store.storage import Folder
from fullchip.chip.store.tiles import LostRecordError, TileStore, content_key

RECORD = {
    "flags": np.array([True, False, True]),
    "vertices": np.arange(600, dtype=np.int32).reshape(-1, 2)[::-1],
    "nothing": np.empty((0, 4)),
    "moves": np.float32([0.5, np.nan]),
}


@pytest.fixture
def store(tmp_path):
    store = TileStore.create(Folder(tmp_path / "tiles.zarr"))
    store.write("windows", "key", RECORD)
    return store


def test_a_record_comes_back_as_it_was_from_two_files_that_zarr_reads(store):
    for name, array in store.read("windows", "key").items():
        np.testing.assert_array_equal(array, RECORD[name], strict=True)
    assert len(list((store.storage.path / "windows/key").iterdir())) == 2
    group = zarr.open_group(store.storage.path, mode="r")
    assert group.attrs["fullchip_format"] == 2
    assert group["windows/key"][:].tobytes() == b"".join(array.tobytes() for array in RECORD.values())


@pytest.mark.parametrize("record", [RECORD, {"zeros": np.zeros(5)}, {"nothing": np.empty((0, 4))}, {}])
def test_zarr_and_the_store_read_each_others_records(store, record):
    """Zarr, which wrote release 1's records, leaves out a chunk of zeros."""
    store.write("windows", "ours", record)
    ours = zarr.open_array(store.storage.path / "windows/ours", mode="r")
    theirs = zarr.create_array(
        store.storage.path / "windows/theirs",
        shape=ours.shape,
        chunks=ours.chunks,
        dtype="uint8",
        compressors=(ZstdCodec(level=1), Crc32cCodec()),
        chunk_key_encoding={"name": "default", "separator": "."},
        attributes=dict(ours.attrs),
    )
    theirs[:] = ours[:]
    assert theirs.metadata == ours.metadata
    assert {content_key(store.read("windows", key)) for key in ("ours", "theirs")} == {content_key(record)}


def test_a_tiles_polygons_are_typed_arrays_and_their_damage_is_seen(store):
    polygons = {"main.vertices": RECORD["vertices"], "main.offsets": np.array([0, 300])}
    record = polygons | RECORD | {"assist.vertices": np.empty((0, 2), np.int32)}
    store.write("results", "key", record)
    assert content_key(store.read("results", "key")) == content_key(record)
    group = zarr.open_group(store.storage.path / "results/key", mode="r")
    for name in (*polygons, "assist.vertices"):
        np.testing.assert_array_equal(group[name][:], record[name], strict=True)
    chunks = list(store.storage.path.glob("results/key/*/c.*"))
    assert len(chunks) == 3
    for chunk in chunks:
        chunk.unlink()
        assert store.read("results", "key") is None
        store.write("results", "key", record)


def flipped(data, position):
    return data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :]


@pytest.mark.parametrize("name", ["c.0", "zarr.json"])
@pytest.mark.parametrize(
    "damage",
    [
        None,
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: flipped(data, data.find(b"300") if b"vertices" in data else 40),
    ],
)
def test_a_damaged_record_counts_as_absent_and_can_be_rewritten(store, name, damage):
    path = store.storage.path / "windows/key" / name
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    assert store.read("windows", "key") is None
    store.write("windows", "key", RECORD)
    assert content_key(store.read("windows", "key")) == content_key(RECORD)


def test_keys_tell_values_shapes_and_types_apart():
    zeros = np.zeros(4, np.int32)
    arrays = (zeros, zeros + 1, zeros.reshape(2, 2), zeros.astype(np.float32))
    assert len({content_key({"a": array}) for array in arrays}) == 4


def test_another_format_is_refused(store):
    (store.storage.path / "zarr.json").write_text(json.dumps({"attributes": {"fullchip_format": 3}}))
    with pytest.raises(InputError, match="has format 3"):
        TileStore.create(store.storage)


@pytest.mark.parametrize("size", [0, 1000])
def test_bulk_comes_back_whole_or_is_reported_lost(store, size):
    data, path = np.arange(size).astype(np.uint8), store.storage.path / "scratch/key"
    store.write_bulk("scratch", "key", data)
    np.testing.assert_array_equal(store.require_bulk("scratch", "key"), data, strict=True)
    for damage in (lambda: path.write_bytes(b"x" + path.read_bytes()), path.unlink):
        damage()
        with pytest.raises(LostRecordError, match="scratch/key was lost or damaged"):
            store.require_bulk("scratch", "key")
