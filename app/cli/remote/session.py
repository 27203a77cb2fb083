"""The options that remote commands share, and their client."""

from typing import TYPE_CHECKING, Annotated

import typer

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


PerSpeaker = Annotated[
    bool, typer.Option("--per-speaker", help="Judge each clip against its speaker's others.")
]
Metric = Annotated[
    str | None, typer.Option(help="How a frame is scored against a state. [default: likelihood]")
]


def connected(url: str | None, key: str | None) -> "Client":
    from trellis_hmm.app.client import Client

    return Client(url, key)
