"""The connection to an S3 bucket.

obstore, the library of Zarr's `ObjectStore`, moves the data. It reads none of AWS's configuration files, so botocore
tells it the keys, the address and the certificates that any other AWS client would use.
"""

import os
import re
from collections.abc import Callable
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from botocore.session import Session
from obstore.auth.boto3 import Boto3CredentialProvider
from obstore.exceptions import BaseError
from obstore.store import S3Store

T = TypeVar("T")

_ATTEMPTS = 11  # at each request, unless AWS_MAX_ATTEMPTS or the profile gives another number
_BACKOFF = {"init_backoff": timedelta(seconds=0.1), "max_backoff": timedelta(seconds=5), "base": 3}
_KEY_LIFE = timedelta(minutes=9)  # botocore renews a key when it has 10 minutes left

os.environ.setdefault("TOKIO_WORKER_THREADS", "1")  # else each worker's obstore starts a thread for every core


class S3Error(Exception):
    """Says what went wrong in one line."""


def attempted(action: Callable[[S3Store], T], bucket: str, endpoint: str | None, repeats: int = 2) -> T:
    """Do something that is safe to repeat, over a connection that this process keeps.

    obstore retries a request and resumes a cut download, but gives up on any other answer that breaks off.
    """
    try:
        return action(_connected(bucket, endpoint))
    except (BaseError, BotoCoreError, ClientError, OSError, ValueError) as error:
        if "response body" not in (reason := _reason(error)) or not repeats:
            raise S3Error(reason) from None
    return attempted(action, bucket, endpoint, repeats - 1)


@cache
def _connected(bucket: str, endpoint: str | None) -> S3Store:
    session = Session()
    return configured(session, bucket, endpoint, _region_of(session, bucket, endpoint))


def configured(session: Session, bucket: str, endpoint: str | None, region: str) -> S3Store:
    """The store of a bucket whose region is known. This sends no request."""
    found = session.create_client("s3", region, endpoint_url=endpoint).meta
    is_virtual = (found.config.s3 or {}).get("addressing_style") == "virtual"
    url = found.endpoint_url.rstrip("/").replace("://", f"://{bucket}." if is_virtual else "://")
    options: Any = {"allow_http": True, "connect_timeout": "10s", "read_timeout": "60s", "timeout": "30m"}
    if authorities := session.get_config_variable("ca_bundle") or os.environ.get("REQUESTS_CA_BUNDLE"):
        options["root_certificate"] = Path(authorities).read_bytes()
    retries: Any = {"max_retries": (session.get_config_variable("max_attempts") or _ATTEMPTS) - 1, "backoff": _BACKOFF}
    # obstore would rank the variable AWS_ENDPOINT_URL_S3 above its setting `endpoint`.
    address: Any = {"aws_endpoint_url_s3": url, "virtual_hosted_style_request": is_virtual, "region": region}
    keys = Boto3CredentialProvider(session, ttl=_KEY_LIFE)
    return S3Store(bucket, config=address, client_options=options, retry_config=retries, credential_provider=keys)


def _region_of(session: Session, bucket: str, endpoint: str | None) -> str:
    """Ask the server, because obstore follows no redirect to another region. A refusal names the region too."""
    patience = Config(connect_timeout=10, retries={"mode": "standard"})
    client = session.create_client("s3", endpoint_url=endpoint, config=patience)
    try:
        reply = client.head_bucket(Bucket=bucket)
    except ClientError as refusal:
        reply = refusal.response
    named = reply["ResponseMetadata"]["HTTPHeaders"].get("x-amz-bucket-region")
    return str(named or session.get_config_variable("region") or "us-east-1")


def _reason(error: Exception) -> str:
    """Of a server's answer this keeps only the code and the message, since the rest may quote a session's token."""
    text = str(error).partition("Debug source")[0]
    return ": ".join(re.findall(r"<(?:Code|Message)>(.*?)</", text, re.S)) or " ".join(text.split())
