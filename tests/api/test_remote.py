"""Runs on a real `dask scheduler` and two `dask worker` processes, over TLS."""

import json
import os
import shlex
import signal
from contextlib import ExitStack
from types import SimpleNamespace
from unittest import mock

import dask
import pytest
import trustme
from chaos_scenes import RECORD_FILE, Chaos
from distributed import Client, Security
from run_scenes import CHEAP, CHEAP_OPTIONS, dask_process, scheduler_process, small_chip, threaded_client
from s3_scenes import dummy_account, mock_server, names_in, proxy_to

from fullchip import IncompleteRunError, InputError, correct_layout, read_status
from fullchip.chip.execution import admission
from fullchip.chip.execution import cluster as connecting
from fullchip.chip.store.storage import Folder
from fullchip.chip.store.tiles import TileStore
from fullchip.layout.synthetic.chip import generate_layout

# A worker dies in mid-tile on the window that a `poison` file names.
MORTAL = """
import os, pathlib, signal
from fullchip.chip.stages import opc
from fullchip.correct.opc.window import correct_window as correct
here = pathlib.Path({folder!r})
def mortal(window, *others):
    result = correct(window, *others)
    if (here / f"poison-{{window.target.vertices.sum()}}").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    return result
opc.correct_window = mortal
"""


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chip")
    correct = small_chip(folder)
    with threaded_client() as client:
        local = correct(out=folder / "local", scheduler=client)
    assert local.metrics["tiles"]["computed"] == 4
    return SimpleNamespace(correct=correct, local=local, mask=local.mask.read_bytes())


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("cluster"), trustme.CA()
    issued, file = authority.issue_cert("127.0.0.1"), folder / "scheduler.json"
    pems = {"tls_ca_file": authority.cert_pem, "tls_cert": issued.cert_chain_pems[0], "tls_key": issued.private_key_pem}
    tls = {name: str(folder / name) for name in pems}
    for name, pem in pems.items():
        pem.write_to_path(tls[name])
    flags = [f"--{name.replace('_', '-')}={path}" for name, path in tls.items()]
    (folder / "mortal.py").write_text(MORTAL.format(folder=str(folder)))
    with ExitStack() as stack:
        stack.enter_context(dummy_account())
        impatient = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
        _, address = stack.enter_context(scheduler_process(file, "--protocol=tls", *flags, **impatient))
        for _ in range(2):
            words = ("--nthreads=1", "--memory-limit=0", "--no-dashboard", f"--preload={folder / 'mortal.py'}")
            stack.enter_context(dask_process("worker", address, *words, *flags))
        security = Security(
            tls_ca_file=tls["tls_ca_file"], tls_client_cert=tls["tls_cert"], tls_client_key=tls["tls_key"]
        )
        client = stack.enter_context(Client(address, security=security, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(folder=folder, address=address, client=client, options={"scheduler": str(file), **tls})


def test_a_remote_run_on_a_shared_path_gives_a_local_runs_bytes(chip, cluster, tmp_path):
    remote = chip.correct(out=tmp_path / "out", store=tmp_path / "store", **cluster.options)
    assert remote.mask.read_bytes() == chip.mask
    assert not list(tmp_path.glob("out/tiles.zarr/windows/*/"))
    assert not list(tmp_path.glob("store/.*"))

    options = cluster.options
    client = {"cert": options["tls_cert"], "key": options["tls_key"]}
    with dask.config.set(
        {"distributed.comm.tls.ca-file": options["tls_ca_file"], "distributed.comm.tls.client": client}
    ):
        other = chip.correct(out=tmp_path / "other", store=tmp_path / "store", scheduler=cluster.address)
    assert (other.metrics["tiles"]["computed"], other.mask.read_bytes()) == (0, chip.mask)


@pytest.mark.parametrize("given", [(), ("tls_ca_file",)])
def test_a_client_without_a_certificate_is_refused(chip, cluster, tmp_path, monkeypatch, given):
    monkeypatch.setattr(connecting, "_CONNECT_SECONDS", 1)
    with pytest.raises(InputError, match=r"cannot be reached.*--tls-cert"):
        chip.correct(out=tmp_path, scheduler=cluster.address, **{name: cluster.options[name] for name in given})


def spoil(client, fault, workers=None):
    """Give workers a fault, or with None take it away."""

    def on_worker():
        admission._store_problem.cache_clear()
        faults = {
            "another version": mock.patch.object(admission, "algorithm_version", return_value="0"),
            "cannot see": mock.patch.object(Folder, "get", return_value=None),
            "Permission denied": mock.patch("pathlib.Path.write_bytes", side_effect=OSError(13, "Permission denied")),
        }
        faults[fault].start() if fault else mock.patch.stopall()

    client.run(on_worker, workers=workers)


@pytest.mark.parametrize("fault", ["another version", "cannot see", "Permission denied"])
def test_an_unfit_worker_is_named_before_work_starts(chip, cluster, tmp_path, fault):
    cluster.client.wait_for_workers(2, timeout=120)
    unfit, fit = cluster.client.nthreads()
    spoil(cluster.client, fault, workers=[unfit])
    try:
        with pytest.raises(InputError, match=f"worker {unfit} .*{fault}") as refusal:
            chip.correct(out=tmp_path, scheduler=cluster.client, progress=lambda *state: pytest.fail("it started"))
    finally:
        spoil(cluster.client, None)
    assert fit not in str(refusal.value)


def test_a_worker_is_checked_again_in_mid_run_and_no_tile_is_lost(chip, cluster, tmp_path):
    def progress(stage, done, total):
        if (stage, done) == ("correct", 4):
            spoil(cluster.client, "another version")

    try:
        with pytest.raises(IncompleteRunError, match=r"worker tls://127.0.0.1:\d+ runs another version"):
            chip.correct(out=tmp_path, scheduler=cluster.client, progress=progress)
    finally:
        spoil(cluster.client, None)
    assert chip.correct(out=tmp_path, scheduler=cluster.client).metrics["tiles"]["computed"] == 0


def test_only_the_tile_that_kills_workers_is_set_aside(chip, cluster, tmp_path):
    store = TileStore(Folder(chip.local.folder / "tiles.zarr"))
    window = store.read("windows", store.read("plans", "latest")["windows"][2].tobytes().hex())
    (poison := cluster.folder / f"poison-{window['target.vertices'].sum()}").touch()
    with pytest.raises(IncompleteRunError, match="1 of 4 tiles kept failing"):
        chip.correct(out=tmp_path, scheduler=cluster.client)
    assert [(failure.tile, "killing" in failure.message) for failure in read_status(tmp_path).failures] == [(2, True)]
    poison.unlink()
    resumed = chip.correct(out=tmp_path, scheduler=cluster.client)
    assert (resumed.metrics["tiles"]["computed"], resumed.mask.read_bytes()) == (1, chip.mask)


@pytest.mark.parametrize("seed", os.environ.get("FULLCHIP_CHAOS_SEEDS", "1").split())
def test_a_run_under_random_blows_ends_with_an_undisturbed_runs_bytes(cluster, tmp_path, seed):
    layout, out = tmp_path / "chip.oas", tmp_path / "out"
    generate_layout(layout, 4)
    calm = correct_layout(layout, **CHEAP, out=tmp_path / "calm", scheduler=cluster.client)
    records = {found[0][1:] for path in calm.folder.rglob("*") if (found := RECORD_FILE.search(str(path)))}
    with mock_server() as server, proxy_to(server) as proxy:
        options = cluster.options | {"out": out, "store": f"s3://tiles/{seed}", "store_endpoint": proxy.endpoint}
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        chaos = Chaos(seed, files=len(records))
        proxy.treat = chaos.treat
        while (ended := chaos.run(["run", str(layout), *shlex.split(CHEAP_OPTIONS), *flags])).returncode:
            if ended.returncode != -signal.SIGKILL:
                assert chaos.is_store_down, ended.stderr
                assert f"s3://tiles/{seed} cannot be" in ended.stderr.splitlines()[-1]
            assert read_status(out).state in ("dead", "failed")
            assert not (out / "mask.oas").exists()
        left = {name.partition("/")[2] for name in names_in(server, f"{seed}/")}

    assert sorted(chaos.struck) == sorted(Chaos.BLOWS)
    assert chaos.runs == 3  # only the client's death and the store's outage end one
    assert chaos.stored_again == []
    assert records <= left
    for name in ("mask.oas", "markers.lyrdb"):
        assert (out / name).read_bytes() == (calm.folder / name).read_bytes()
    metrics = json.loads((out / "metrics.json").read_text())
    assert (metrics["epe_nm"], metrics["shots"]) == (calm.metrics["epe_nm"], calm.metrics["shots"])
