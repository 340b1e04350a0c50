"""S3 servers on loopback, and a proxy in front of one that a test can make misbehave."""

import http.client
import json
import os
import socket
import subprocess
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import boto3
import psutil
import pytest
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from moto.server import ThreadedMotoServer
from run_scenes import wait_until

from fullchip.chip.store import s3

KEYS = {"AWS_ACCESS_KEY_ID": "dummy-name", "AWS_SECRET_ACCESS_KEY": "dummy-secret"}
SETTINGS = KEYS | {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "AWS_MAX_ATTEMPTS": "3",
    "no_proxy": "127.0.0.1",
    "NO_PROXY": "127.0.0.1",
}


@contextmanager
def dummy_account():
    """Hide the user's AWS settings, from this process and from those that it starts."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in SETTINGS.items():
            patch.setenv(name, value)
        s3._connected.cache_clear()
        yield


@cache
def client_of(endpoint):
    return boto3.Session(*KEYS.values()).client("s3", endpoint_url=endpoint, config=Config(retries={"max_attempts": 0}))


def names_in(endpoint, prefix):
    pages = client_of(endpoint).get_paginator("list_objects_v2").paginate(Bucket="tiles", Prefix=prefix)
    return [entry["Key"] for page in pages for entry in page.get("Contents", [])]


@contextmanager
def mock_server():
    """Gives its endpoint. It has the bucket `tiles`."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        client_of(endpoint).create_bucket(Bucket="tiles")
        yield endpoint
    finally:
        server.stop()


@contextmanager
def seaweed_server(folder):
    """Gives the endpoint of a SeaweedFS, which checks signatures. It has the bucket `tiles`."""
    keys = dict(zip(("accessKey", "secretKey"), KEYS.values(), strict=True))
    (folder / "s3.json").write_text(
        json.dumps({"identities": [{"name": "a", "credentials": [keys], "actions": ["Admin"]}]})
    )
    names = [f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]
    with ExitStack() as taken:
        ports = {name: taken.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for name in names}
    line = ["weed", "server", f"-dir={folder}", "-s3", "-s3.config=s3.json", "-master.telemetry=false"]
    line += [
        "-s3.port.iceberg=0",
        "-master.peers=none",
        "-master.volumeSizeLimitMB=16",
        "-volume.max=100",
        "-volume.minFreeSpace=0",
    ]
    line += ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", *(f"-{name}={port}" for name, port in ports.items())]
    endpoint = f"http://127.0.0.1:{ports['s3.port']}"
    client = client_of(endpoint)

    def is_ready():
        assert process.poll() is None
        with suppress(BotoCoreError, ClientError):
            client.create_bucket(Bucket="tiles")
        with suppress(BotoCoreError, ClientError):
            return client.put_object(Bucket="tiles", Key="ready", Body=b"yes")

    with subprocess.Popen(line, cwd=folder) as process:
        try:
            wait_until(is_ready)
            assert {link.laddr.ip for link in psutil.Process(process.pid).net_connections()} == {"127.0.0.1"}
            yield endpoint
        finally:
            sockets = [link.laddr for link in psutil.Process(process.pid).net_connections("unix") if link.laddr]
            process.kill()  # a gentle stop takes half a minute
            for path in sockets:
                Path(path).unlink(missing_ok=True)


class Request(BaseHTTPRequestHandler):
    """A request to the proxy. Left unanswered, it loses its connection."""

    def serve(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append(self)
        with suppress(ConnectionError):  # the sender may have been killed
            self.server.treat(self)

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = serve

    def forward(self, cut=False):
        """A cut answer breaks off in mid-body, or if it has none, before its first byte."""
        with closing(http.client.HTTPConnection(self.server.upstream)) as link:
            link.request(self.command, self.path, self.body, dict(self.headers))
            reply = link.getresponse()
            body = reply.read()
        headers = {name.title(): value for name, value in reply.getheaders() if name.lower() != "transfer-encoding"}
        if body or not cut:
            self.answer(reply.status, body[: len(body) // 2] if cut else body, {"Content-Length": len(body)} | headers)

    def answer(self, status, body=b"", headers=None):
        self.send_response_only(status)
        for name, value in (headers or {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def proxy_to(endpoint, tls=None):
    """Gives a server with an `endpoint`. It lists requests in `seen`, and hands each to its `treat`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Request) as proxy:
        proxy.upstream, proxy.seen, proxy.treat = endpoint.removeprefix("http://"), [], Request.forward
        proxy.endpoint = f"{'https' if tls else 'http'}://127.0.0.1:{proxy.server_port}"
        if tls:
            proxy.socket = tls.wrap_socket(proxy.socket, server_side=True)
        threading.Thread(target=proxy.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
