"""Blows to a run whose store lies behind a proxy."""

import random
import re
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass

import psutil

RECORD_FILE = re.compile(r"(/\w+/[0-9a-f]{32})/([\w.]+/)?(c[.0]+|zarr\.json)$")


@dataclass
class Blow:
    name: str
    files: int  # it waits until so many are stored,
    requests: int  # and then for so many more requests


class Chaos:
    """Strikes while a worker waits for an answer from the store, so that each blow lands in the middle of a task.

    The seed chooses the moments, on a clock that counts the store's traffic and so keeps pace on any machine.
    """

    BLOWS = ("kill worker", "kill worker", "kill client", "outage", *["cut answer", "drop request"] * 3)

    def __init__(self, seed, files):
        """`files` is the number that the records of an undisturbed run have."""
        dice = random.Random(seed)
        self._blows = [Blow(name, dice.randrange(files), dice.randrange(8)) for name in self.BLOWS]
        self._lock, self._stored, self._hurt = threading.Lock(), set(), set()
        self.struck, self.runs = [], 0
        self.stored_again = []  # files of records that were finished in an earlier life

    def run(self, words):
        """One life of the client."""
        with self._lock:
            self._earlier, self._is_armed, self.is_store_down = set(self._stored), False, False
            self._client = subprocess.Popen(
                [sys.executable, "-m", "fullchip", *words], stderr=subprocess.PIPE, text=True
            )
            self.runs += 1
        with self._client as client:
            try:
                errors = client.communicate(timeout=300)[1]
            finally:
                client.kill()
        return subprocess.CompletedProcess(words, client.returncode, stderr=errors)

    def treat(self, request):
        with self._lock:  # one request at a time
            self._is_armed |= request.command == "PUT" and request.path.endswith("/sign")  # this client is at work
            if self.is_store_down:
                return
            if RECORD_FILE.search(request.path) and (blow := self._due(request)):
                self._strike(blow, request)
            else:
                self._forward(request)

    def _due(self, request):
        for blow in self._blows:
            blow.requests -= self._is_armed and len(self._stored) >= blow.files
        due = [blow for blow in self._blows if blow.requests < 0]
        # A file is hurt only once, since a few faults in a row are an outage.
        if due and self._is_armed and request.path not in self._hurt and self._worker_of(request):
            self._blows.remove(due[0])
            return due[0].name
        return None

    def _strike(self, blow, request):
        assert self._client.poll() is None
        self._hurt.add(request.path)
        if blow == "kill worker":
            self._worker_of(request).kill()
        elif blow == "kill client":
            self._is_armed = False
            self._client.kill()
            self._forward(request)
        elif blow == "cut answer":
            self._forward(request, cut=True)
        self.is_store_down = blow == "outage"
        self.struck.append(blow)

    def _forward(self, request, cut=False):
        if request.command == "PUT" and (file := RECORD_FILE.search(request.path)):
            self._stored.add(request.path)
            if request.path[: file.end(1)] + "/zarr.json" in self._earlier:
                self.stored_again.append(request.path)
        request.forward(cut)

    def _worker_of(self, request):
        """The process that sent a request, if this one has started it and it is not the client."""
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if any(link.laddr == request.client_address for link in process.net_connections("tcp")):
                    return None if process.pid == self._client.pid else process
        return None
