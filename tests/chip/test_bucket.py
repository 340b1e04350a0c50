"""Stores in S3, on a mock and on a real server."""

import base64
import hashlib
import pickle
import re
import shutil
import ssl
import traceback
import uuid
from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest
import trustme
import zarr
from botocore.session import Session
from run_scenes import small_chip, threaded_client
from s3_scenes import KEYS, client_of, dummy_account, mock_server, names_in, proxy_to, seaweed_server

from fullchip import InputError, measure_run_window
from fullchip.chip.store import s3
from fullchip.chip.store.storage import StorageError, storage_at
from fullchip.chip.store.tiles import TileStore

DATA = np.random.default_rng(0).bytes(100_000)
DENIED = b"<Error><Key>%s</Key><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


@pytest.fixture(autouse=True)
def account():
    with dummy_account():
        yield


@pytest.fixture(scope="module")
def mock():
    with dummy_account(), mock_server() as endpoint:
        yield endpoint


@pytest.fixture(scope="module", autouse=True)
def early_seaweed(tmp_path_factory):
    """It holds back writes for its first 15 seconds, which pass while the mock is tested."""
    folder = tmp_path_factory.mktemp("seaweed")
    with dummy_account(), seaweed_server(folder) if shutil.which("weed") else nullcontext() as endpoint:
        yield endpoint


@pytest.fixture(scope="module")
def seaweed(early_seaweed):
    return early_seaweed or pytest.skip("needs SeaweedFS: put its `weed` on the PATH")


@pytest.fixture(scope="module", params=["mock", "seaweed"])
def server(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def proxy(mock):
    with proxy_to(mock) as proxy:
        yield proxy


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    """Gives the function that corrects it, and a run with a store of its own."""
    folder = tmp_path_factory.mktemp("chip")
    correct = small_chip(folder)
    with threaded_client() as client:
        yield lambda **options: correct(scheduler=client, **options), correct(out=folder / "local", scheduler=client)


def new_bucket(endpoint):
    return storage_at(f"s3://tiles/{uuid.uuid4().hex}", endpoint)


@cache
def gauges_in(folder):
    return str(measure_run_window(folder, at_um=[(2, 1.4)], out=folder.with_name("window")).gauges)


def test_a_run_in_a_bucket_gives_a_local_runs_bytes_and_resumes(chip, server, tmp_path):
    correct, local = chip
    options = {"out": tmp_path / "out", "store": "s3://tiles/chip", "store_endpoint": server}
    assert correct(**options).mask.read_bytes() == local.mask.read_bytes()
    names = names_in(server, "chip/")
    assert sum(name.count("/") == 3 and name.endswith(".json") for name in names) == 4 * 3  # a tile has three records
    assert {name.split("/")[1] for name in names} == {"zarr.json", "windows", "corrections", "results"}

    client_of(server).delete_object(Bucket="tiles", Key=min(name for name in names if name.endswith("c.0")))
    again = correct(**options)
    assert (again.metrics["tiles"]["computed"], again.mask.read_bytes()) == (1, local.mask.read_bytes())
    assert gauges_in(again.folder) == gauges_in(local.folder)
    assert not any(b"dummy-" in path.read_bytes() for path in again.folder.rglob("*") if path.is_file())


def test_zarr_reads_a_record_in_a_bucket(server):
    bucket = new_bucket(server)
    TileStore.create(bucket, ["windows"]).write("windows", "key", {"data": np.frombuffer(DATA, np.uint8)})
    store = zarr.storage.ObjectStore(s3._connected("tiles", server), read_only=True)
    assert zarr.open_group(store, path=bucket.prefix, mode="r")["windows/key"][:].tobytes() == DATA
    assert b"dummy-" not in pickle.dumps(bucket)


def test_names_are_kept_as_given_and_a_removal_spares_its_neighbours(server):
    bucket, names = storage_at("s3://tiles/my µ+%41#/", server), ["a/1", "a/b/2", "ab/3"]
    client_of(server).put_object(Bucket="tiles", Key="my µ+%41#/a/old", Body=b"old")
    for name in names:
        bucket.put(name, b"")
    assert (bucket.get("a/old"), bucket.get("a/1"), bucket.get("a/2")) == (b"old", b"", None)
    bucket.remove("a")
    bucket.remove("none")
    assert names_in(server, "my ") == ["my µ+%41#/ab/3"]


def test_a_missing_bucket_is_named(chip, mock, tmp_path):
    with pytest.raises(InputError, match=r"s3://none cannot be written \(NoSuchBucket: [^\n<]*\)"):
        chip[0](out=tmp_path, store="s3://none", store_endpoint=mock)


def test_keys_come_from_a_profile_and_wrong_or_missing_ones_are_named(seaweed, tmp_path, monkeypatch):
    lines = "".join(f"{name.lower()} = {value}\n" for name, value in KEYS.items())
    (tmp_path / "keys").write_text(f"[right]\n{lines}[wrong]\n{lines.replace('-secret', '-guess')}[empty]\n")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    for name in KEYS:
        monkeypatch.delenv(name)

    def put_as(profile):
        monkeypatch.setenv("AWS_PROFILE", profile)
        s3._connected.cache_clear()
        storage_at("s3://tiles/profiles", seaweed).put(profile, DATA)

    for profile, cause in {"wrong": "SignatureDoesNotMatch", "empty": "credentials", "none": "not be found"}.items():
        with pytest.raises(StorageError, match=cause):
            put_as(profile)
    put_as("right")
    assert names_in(seaweed, "profiles/") == ["profiles/right"]


@pytest.mark.parametrize(("style", "host"), [("auto", "s3"), ("virtual", "masks.s3")])
def test_aws_needs_no_endpoint(tmp_path, monkeypatch, style, host):
    """Only the configuration is made. No request is sent."""
    (tmp_path / "config").write_text(f"[default]\ns3 =\n  addressing_style = {style}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    bucket = storage_at("s3://masks/chip")
    store = s3.configured(Session(), bucket.name, bucket.endpoint, "eu-west-1")
    assert f"https://{host}.eu-west-1.amazonaws.com" in store.config.values()


@pytest.mark.parametrize("rank", range(4))
def test_the_option_then_the_variables_then_the_profile_name_the_server(proxy, mock, tmp_path, monkeypatch, rank):
    option, special, general, profile = [""] * rank + [proxy.endpoint] + [mock] * (3 - rank)
    (tmp_path / "config").write_text(f"[default]\nendpoint_url = {profile}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    for name, value in {"AWS_ENDPOINT_URL_S3": special, "AWS_ENDPOINT_URL": general}.items():
        if value:
            monkeypatch.setenv(name, value)
    assert Session().create_client("s3", endpoint_url=option or None).meta.endpoint_url == proxy.endpoint
    new_bucket(option or None).put("name", DATA)
    assert proxy.seen[-1].body == DATA


def test_requests_are_signed_for_the_buckets_own_region(proxy):
    moved = {"x-amz-bucket-region": "eu-north-1", "Content-Length": 0}
    proxy.treat = lambda request: request.answer(403, b"", moved) if request.command == "HEAD" else request.forward()
    new_bucket(proxy.endpoint).put("name", DATA)
    assert "/eu-north-1/s3/" in proxy.seen[-1].headers["Authorization"]


def test_a_private_authority_is_trusted_only_when_named(mock, tmp_path, monkeypatch):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    with proxy_to(mock, tls) as proxy:
        bucket = new_bucket(proxy.endpoint)
        with pytest.raises(StorageError, match="certificate"):
            bucket.put("name", DATA)
        monkeypatch.setenv("AWS_CA_BUNDLE", str(tmp_path / "ca.pem"))
        bucket.put("name", DATA)
        assert bucket.get("name") == DATA


FAULTS = {
    "cut": lambda request: request.forward(cut=True),
    "dropped": lambda request: None,
    "busy": lambda request: request.answer(503),
}


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_a_failed_transfer_is_tried_again_and_never_taken_for_an_absent_file(server, fault):
    with proxy_to(server) as proxy:
        bucket, faults = new_bucket(proxy.endpoint), []
        assert bucket.get("name") is None
        proxy.treat = lambda request: faults.pop()(request) if faults else request.forward()
        for action, result in [
            (lambda: bucket.put("name", DATA), None),
            (lambda: bucket.get("name"), DATA),
            (lambda: bucket.get("absent"), None),
            (lambda: bucket.remove("absent"), None),
        ]:
            faults += [fault] * 2
            assert (action(), faults) == (result, [])
        proxy.treat = fault
        with pytest.raises(StorageError, match="cannot be read"):
            bucket.get("name")


def test_deletes_carry_content_md5(proxy):
    bucket = new_bucket(proxy.endpoint)
    bucket.put("a/name", DATA)
    bucket.remove("a")
    (delete,) = (request for request in proxy.seen if request.command == "POST")
    assert base64.b64decode(delete.headers["Content-MD5"]) == hashlib.md5(delete.body).digest()


def test_a_failed_delete_is_reported_and_stops_no_run(chip, proxy, tmp_path):
    def keep(request):
        """S3 answers 200, and lists the objects that it has kept."""
        if request.command != "POST":
            return request.forward()
        names = re.findall(rb"<Key>(.*?)</Key>", request.body)
        return request.answer(200, b"<DeleteResult>%s</DeleteResult>" % b"".join(DENIED % name for name in names))

    proxy.treat, (correct, local) = keep, chip
    for _ in range(2):
        run = correct(out=tmp_path, store="s3://tiles/kept", store_endpoint=proxy.endpoint)
        assert re.search(r"s3://tiles/kept cannot be cleared .*AccessDenied", (tmp_path / "run.log").read_text())
        assert run.mask.read_bytes() == local.mask.read_bytes()


def test_an_error_quotes_no_token(proxy):
    body = b"<Error><Code>ExpiredToken</Code><Message>Too old.</Message><Token-0>dummy-token</Token-0></Error>"
    proxy.treat = lambda request: request.forward() if request.command == "HEAD" else request.answer(400, body)
    with pytest.raises(StorageError, match=r"\(ExpiredToken: Too old.\)") as failure:
        new_bucket(proxy.endpoint).get("name")
    assert "dummy-token" not in "".join(traceback.format_exception(failure.value))
