"""Sends requests, and repeats them where that is safe."""

import os
import random
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple
from urllib.parse import quote
from uuid import uuid4

import httpx

from trellis_hmm.app.addresses import is_loopback
from trellis_hmm.app.client.errors import PASSING_STATUSES, address_of, error_of
from trellis_hmm.core.errors import InvalidInput, TrellisError, Unavailable

DEFAULT_URL = "http://127.0.0.1:8000"

_CONNECT_SECONDS = 10
_LONGEST_PAUSE = 60  # seconds
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout)


class Body(NamedTuple):
    media_type: str
    content: bytes | Iterable[bytes]  # each iteration starts again, and gives the same bytes


class Connection:
    def __init__(self, url: str | None, key: str | None, timeout: float | None, retries: int):
        base = _parse_url(url or os.environ.get("TRELLIS_URL") or DEFAULT_URL)
        key = (os.environ.get("TRELLIS_API_KEY", "") if key is None else key).strip()
        if not (key.isascii() and key.isprintable()):
            raise InvalidInput("the API key holds characters that no key has")
        self.url = address_of(base)
        self._retries = retries
        self._has_answered = False
        self._http = httpx.Client(
            base_url=base,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(timeout, connect=_CONNECT_SECONDS),
            trust_env=not is_loopback(base.host),  # A proxy cannot reach this machine's loopback.
        )

    def close(self) -> None:
        self._http.close()

    def send(
        self,
        method: str,
        path: str,
        query: Mapping[str, Any] | None = None,
        body: Body | None = None,
        *,
        once: bool = False,
    ) -> httpx.Response:
        """`once` adds an Idempotency-Key, so that a repeated request still takes effect once."""
        headers = {"Content-Type": body.media_type} if body else {}
        if once:
            headers["Idempotency-Key"] = str(uuid4())
        given = {name: value for name, value in (query or {}).items() if value is not None}
        n_retries = 0
        while True:
            pause = min(0.25 * 2**n_retries, _LONGEST_PAUSE)
            is_last = n_retries >= self._retries
            try:
                response = self._http.request(
                    method,
                    path,
                    params=given or None,
                    headers=headers,
                    content=body.content if body else None,
                )
            except httpx.RequestError as error:
                if is_last or not self._is_worth_repeating(error):
                    raise Unavailable(self._explain(error)) from None
            else:
                self._has_answered = True
                if response.is_success:
                    return response
                if is_last or response.status_code not in PASSING_STATUSES:
                    raise error_of(response)
                if (asked := response.headers.get("retry-after", "")).isdecimal():
                    pause = min(int(asked), _LONGEST_PAUSE)
            time.sleep(pause * random.uniform(1, 1.25))  # Clients that failed together spread out.
            n_retries += 1

    def _is_worth_repeating(self, error: httpx.RequestError) -> bool:
        """A server that has answered before may be restarting; one that never has is not there."""
        if isinstance(error, _NEVER_SENT):
            return self._has_answered
        return not isinstance(error, httpx.TimeoutException)

    def _explain(self, error: httpx.RequestError) -> str:
        reason = str(error) or type(error).__name__
        if isinstance(error, _NEVER_SENT):
            return (
                f"cannot reach {self.url} ({reason}); start a server with `trellis-hmm serve`, "
                "or set TRELLIS_URL to a running one"
            )
        return f"{self.url} did not finish its answer ({reason})"


def document_of(response: httpx.Response) -> Any:
    try:
        return response.json() if response.content else None
    except ValueError:
        address = address_of(response.url)
        raise TrellisError(f"{address} did not answer in JSON; is it a Trellis server?") from None


def segment(name: str) -> str:
    """A name as one step of a path, so that it can never lead to another route."""
    if not name.strip(".") or "/" in name:
        raise InvalidInput(f"{name!r} cannot be a name")
    return quote(name, safe="@", errors="replace")


def _parse_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text if "://" in text else f"http://{text}")
    except httpx.InvalidURL as error:
        raise InvalidInput(f"the server's URL cannot be used: {error}") from None
    if url.scheme not in ("http", "https") or not url.host or (url.port or 0) > 65535:
        raise InvalidInput(f"the server's URL should look like {DEFAULT_URL}")
    return url
