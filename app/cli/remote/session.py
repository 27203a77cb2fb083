"""The options that remote commands share, and their client."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trellis_hmm.app.cli.terminal import Json
from trellis_hmm.core.errors import InvalidInput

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
AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV, with a row for each frame.")]
Paths = Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files, folders or zips.")]
Ref = Annotated[str, typer.Argument(metavar="MODEL", help="name, name@3 or name@alias.")]


PerSpeaker = Annotated[
    bool, typer.Option("--per-speaker", help="Judge each clip against its speaker's others.")
]
Metric = Annotated[
    str | None, typer.Option(help="How a frame is scored against a state. [default: likelihood]")
]
Columns = Annotated[
    str | None,
    typer.Option(
        metavar="JSON",
        help='The roles of a table\'s columns, as {"id": "ID", "features": ["x", "y"]}, '
        "or a file that holds this.",
    ),
]
Pattern = Annotated[
    str | None,
    typer.Option(help="Reads the end of each path, as in {split}/{speaker}/*-{label}.wav."),
]


def stated(columns: str | None, pattern: str | None) -> Json:
    """Those two options, as the client takes them."""
    return {"columns": read_object(columns, "--columns") if columns else None, "pattern": pattern}


def read_object(text: str, option: str) -> Json:
    """JSON that is given in place, or as the path of its file."""
    is_inline = text.lstrip().startswith("{")
    where = option if is_inline else text
    try:
        document = json.loads(text if is_inline else Path(text).read_bytes())
    except OSError as error:
        raise InvalidInput(
            f"cannot read {text}: {error.strerror}; {option} takes a JSON object or its file"
        ) from None
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"{where} is not valid JSON: {error}") from None
    if not isinstance(document, dict):
        raise InvalidInput(f"{where} must hold one JSON object")
    return document


def connected(url: str | None, key: str | None) -> "Client":
    from trellis_hmm.app.client import Client

    return Client(url, key)
