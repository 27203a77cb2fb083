"""Opens a bucket with time limits. By default a silent endpoint holds a write for ever."""

import asyncio
import os
from typing import Any

import fsspec
from aiobotocore.httpsession import AIOHTTPSession
from botocore.exceptions import ReadTimeoutError

_SECONDS_OF_SILENCE = 10.0
_PART_BYTES = 2**23
_LEAST_BYTES_PER_SECOND = 500_000


class _TimedSession(AIOHTTPSession):  # type: ignore[misc]
    """The read timeout begins only once a body is sent, which a silent endpoint never allows."""

    async def send(self, request: Any) -> Any:
        headers = request.headers
        size = headers.get("X-Amz-Decoded-Content-Length") or headers.get("Content-Length") or 0
        try:
            async with asyncio.timeout(_SECONDS_OF_SILENCE + int(size) / _LEAST_BYTES_PER_SECOND):
                return await super().send(request)
        except TimeoutError:
            raise ReadTimeoutError(endpoint_url=request.url) from None


def open_bucket(url: str, **options: object) -> tuple[Any, str]:
    config = {
        "http_session_cls": _TimedSession,
        "read_timeout": _SECONDS_OF_SILENCE,
        "max_pool_connections": 64,  # so that no thread's time runs out in a queue of our own
    }
    if "AWS_MAX_ATTEMPTS" not in os.environ:
        config["retries"] = {"mode": "standard", "total_max_attempts": 3}
    config |= fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    files, root = fsspec.url_to_fs(
        url, config_kwargs=config, default_block_size=_PART_BYTES, **options
    )
    files.retries = 1  # s3fs would repeat botocore's attempts up to 25 times.
    return files, root
