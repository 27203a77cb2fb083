"""Turns the URL of a Redis, plain, over TLS or behind Sentinels, into what kombu needs."""

from typing import Any
from urllib.parse import parse_qsl, urlencode

from trellis_hmm.core.errors import InvalidInput

_TIMEOUTS = {"socket_connect_timeout": 2, "socket_timeout": 5}
_VERIFIED = {"ssl_cert_reqs": "required", "ssl_check_hostname": "true"}


def for_kombu(url: str) -> tuple[str, dict[str, Any]]:
    """The URL and the transport options."""
    servers, _, query = url.partition("?")
    given, options = dict(parse_qsl(query)), dict[str, Any](_TIMEOUTS)
    has_tls = url.startswith("rediss:") or any(name.startswith("ssl_") for name in given)
    if has_tls:
        given = _VERIFIED | given  # kombu would verify nothing
        given["ssl_cert_reqs"] = _requirement(given["ssl_cert_reqs"])
        if given["ssl_cert_reqs"] == "none":
            given["ssl_check_hostname"] = "false"
    if url.startswith("sentinel:"):
        if "master_name" not in given or has_tls:
            raise InvalidInput(
                "TRELLIS_BROKER_URL: for Sentinel, which is supported only without TLS, write "
                "sentinel://HOST:26379/0;sentinel://OTHER:26379/0?master_name=NAME"
            )
        options["master_name"] = given.pop("master_name")
        options["sentinel_kwargs"] = {**_TIMEOUTS, "password": given.pop("sentinel_password", None)}
    ending = f"?{urlencode(given)}" if given else ""
    return ";".join(server + ending for server in servers.split(";")), options


def _requirement(text: str) -> str:
    """kombu would take a misspelt one to mean that nothing is verified."""
    word = text.lower().removeprefix("cert_")
    if word not in ("required", "optional", "none"):
        raise InvalidInput("TRELLIS_BROKER_URL: ssl_cert_reqs must be required, optional or none")
    return word
