"""The options that every remote command has, and how its errors become exit codes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from trellis_hmm.app.cli.remote.terminal import tell
from trellis_hmm.core.errors import Conflict, InvalidInput, NotFound, TrellisError, Unavailable

if TYPE_CHECKING:
    from trellis_hmm.app.client import Client

Url = Annotated[
    str | None,
    typer.Option(
        "--url", metavar="URL", help="The server. [default: TRELLIS_URL or http://127.0.0.1:8000]"
    ),
]
Key = Annotated[
    str | None, typer.Option("--key", metavar="KEY", help="An API key. [default: TRELLIS_API_KEY]")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the server's answer as JSON.")]
Ref = Annotated[str, typer.Argument(metavar="MODEL", help="name, name@3 or name@alias.")]


@contextmanager
def connected(url: str | None, key: str | None) -> Iterator["Client"]:
    from trellis_hmm.app.client import AccessDenied, Client

    exit_codes = {InvalidInput: 3, NotFound: 4, Conflict: 5, Unavailable: 6, AccessDenied: 7}
    try:
        with Client(url, key) as client:
            yield client
    except TrellisError as error:
        hint = " (here: --key, or TRELLIS_API_KEY)" if isinstance(error, AccessDenied) else ""
        tell(f"trellis-hmm: {error}{hint}")
        codes = (code for kind, code in exit_codes.items() if isinstance(error, kind))
        raise typer.Exit(next(codes, 1)) from None
