"""A server's refusals, as the errors that the engine itself raises."""

from typing import Any

import httpx

from trellis_hmm.core.errors import (
    Conflict,
    InvalidInput,
    NotFound,
    TooLarge,
    TrellisError,
    Unavailable,
)


class AccessDenied(TrellisError):
    """The API key is missing or unknown, or does not allow the request."""


class JobFailed(TrellisError):
    """A job that failed or was cancelled. `job` is its last state."""

    job: dict[str, Any]

    def __init__(self, job: dict[str, Any]) -> None:
        super().__init__(job)
        self.job = job

    def __str__(self) -> str:
        job = self.job
        outcome = f"failed: {job['error']}" if job["state"] == "failed" else "was cancelled"
        return f"the {job['kind']} {job['id']} {outcome}"


PASSING_STATUSES = (408, 429, 502, 503, 504)

_ERRORS: dict[int, type[TrellisError]] = {
    401: AccessDenied,
    403: AccessDenied,
    404: NotFound,
    409: Conflict,
    413: TooLarge,
    **dict.fromkeys(PASSING_STATUSES, Unavailable),
}


def error_of(response: httpx.Response) -> TrellisError:
    status = response.status_code
    try:
        detail = str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):  # from a proxy, or from another service
        detail = f"{address_of(response.url)} answered {status} {response.reason_phrase}"
        if location := response.headers.get("location"):
            detail += f"; it points to {location}"
    return _ERRORS.get(status, InvalidInput if response.is_client_error else TrellisError)(detail)


def address_of(url: httpx.URL) -> str:
    """Without any password that the URL holds."""
    return str(url.copy_with(userinfo=b"", query=None)).rstrip("/")
