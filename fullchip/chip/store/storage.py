"""Where a store's files lie: in a folder, under a prefix in an S3 bucket, or in memory."""

import os
import shutil
import uuid
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from fullchip.errors import IncompleteRunError, InputError

if TYPE_CHECKING:
    from obstore.store import S3Store

T = TypeVar("T")

_REQUESTS_AT_ONCE = 8


class StorageError(IncompleteRunError):
    """The disk or the server has failed, which is no tile's fault."""


@dataclass(frozen=True)
class Folder:
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def get(self, name: str) -> bytes | None:
        try:
            return (self.path / name).read_bytes()
        except OSError:
            return None

    def put(self, name: str, data: bytes) -> None:
        """The file appears whole or not at all."""
        path = self.path / name
        aside = path.with_name(f".{uuid.uuid4().hex}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                aside.write_bytes(data)
                aside.replace(path)
            finally:
                aside.unlink(missing_ok=True)
        except OSError as error:
            raise StorageError(f"{self} cannot be written ({error.strerror})") from error

    def get_all(self, names: Sequence[str]) -> list[bytes | None]:
        return list(map(self.get, names))

    def put_all(self, files: Mapping[str, bytes]) -> None:
        for name, data in files.items():
            self.put(name, data)

    def remove(self, prefix: str) -> None:
        shutil.rmtree(self.path / prefix, ignore_errors=True)


@dataclass(frozen=True)
class Bucket:
    """Holds no key: each process finds its own, as any AWS client does."""

    name: str
    prefix: str  # empty, or ending in a slash
    endpoint: str | None  # None for the server of the AWS profile, or else AWS itself

    def __str__(self) -> str:
        return f"s3://{self.name}/{self.prefix}".rstrip("/")

    def get(self, name: str) -> bytes | None:
        def download(store: "S3Store") -> bytes | None:
            try:
                return bytes(store.get(self.prefix + name).bytes())
            except FileNotFoundError:
                return None

        return self._attempted(download, "read")

    def put(self, name: str, data: bytes) -> None:
        self._attempted(lambda store: store.put(self.prefix + name, data, use_multipart=False), "written")

    def get_all(self, names: Sequence[str]) -> list[bytes | None]:
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
            return list(threads.map(self.get, names))

    def put_all(self, files: Mapping[str, bytes]) -> None:
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
            list(threads.map(self.put, files, files.values()))

    def remove(self, prefix: str) -> None:
        def delete(store: "S3Store") -> None:
            for page in store.list(self.prefix + prefix, chunk_size=1000):
                store.delete([entry["path"] for entry in page])

        self._attempted(delete, "cleared")

    def _attempted(self, action: Callable[["S3Store"], T], done: str) -> T:
        from fullchip.chip.store import s3  # its libraries are optional

        try:
            return s3.attempted(action, self.name, self.endpoint)
        except s3.S3Error as error:
            raise StorageError(f"{self} cannot be {done} ({error})") from None


@dataclass(frozen=True, eq=False)
class Memory:
    """For one process alone."""

    _files: dict[str, bytes] = field(default_factory=dict, repr=False)

    def get(self, name: str) -> bytes | None:
        return self._files.get(name)

    def put(self, name: str, data: bytes) -> None:
        self._files[name] = data

    def get_all(self, names: Sequence[str]) -> list[bytes | None]:
        return list(map(self.get, names))

    def put_all(self, files: Mapping[str, bytes]) -> None:
        self._files.update(files)

    def remove(self, prefix: str) -> None:
        for name in [name for name in self._files if name.startswith(f"{prefix}/")]:
            del self._files[name]


Storage = Folder | Bucket | Memory


def storage_at(location: str, endpoint: str | None = None) -> Storage:
    """What `--store` and `--store-endpoint` name."""
    scheme, is_url, rest = location.partition("://")
    if not location.strip() or (is_url and (scheme != "s3" or not rest.partition("/")[0])):
        raise InputError(f"--store {location}: give a folder that all workers share, or s3://BUCKET/PREFIX")
    if not is_url:
        if endpoint is not None:
            raise InputError(f"--store-endpoint names an S3 server, and --store {location} is a folder; leave it out")
        return Folder(Path(location).absolute())
    if not (find_spec("obstore") and find_spec("boto3")):
        raise InputError(f"--store {location} needs the S3 extra, here and on the workers: pip install 'fullchip[s3]'")
    endpoint = endpoint or os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL") or None
    if endpoint and not endpoint.startswith(("http://", "https://")):
        raise InputError(
            f"--store {location} needs its server's URL, not {endpoint}; give --store-endpoint https://HOST"
        )
    bucket, _, prefix = rest.rstrip("/").partition("/")
    return Bucket(bucket, prefix and f"{prefix}/", endpoint)
