"""`textgrids` and `add-words`, and a recogniser's answers as files."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from uuid import uuid4

import typer

from trellis_hmm.app.cli.remote import answers, results
from trellis_hmm.app.cli.remote.session import AsJson, Key, Pattern, Ref, Url, connected
from trellis_hmm.app.cli.terminal import Json, say, sending, show, tell, warn, working
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.errors import Conflict, InvalidInput, NotFound, TrellisError
from trellis_hmm.core.formats.results.times import FileFormat, write_times

if TYPE_CHECKING:
    from trellis_hmm.app.client import Client

commands = typer.Typer()

Format = Annotated[FileFormat | None, typer.Option(help="Print this in place of a table.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write --format here.")
]


@commands.command()
def textgrids(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help="A folder or zip of recordings and transcripts, or a data set."
        ),
    ],
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where the TextGrids go.")],
    model: Annotated[
        str, typer.Option("--model", metavar="MODEL", help="The recogniser that aligns.")
    ] = "english-starter",
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace TextGrids that FOLDER already holds.")
    ] = False,
    pattern: Pattern = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Align recordings to their transcripts, and write a TextGrid for each."""
    if folder.is_file():
        raise InvalidInput(f"{folder} is a file, but the TextGrids need a folder")
    if not overwrite and (present := next(folder.rglob("*.TextGrid"), None)):
        raise Conflict(f"{present} exists already; choose another folder, or pass --overwrite")
    with connected(url, key) as client:
        client.model(model)  # A wrong name should not cost an upload.
        with _as_dataset(client, source, pattern) as dataset:
            job = client.start_alignment(dataset, model)
            try:
                with working() as progress:
                    result = client.wait(job, progress=progress)
            except KeyboardInterrupt:
                client.cancel(job)
                raise
        paths = client.save_files(job, folder, overwrite=overwrite)
    show(result, as_json, results.show_alignment)
    tell(f"Wrote {counted(len(paths), 'TextGrid')} to {folder}.")


@commands.command("add-words")
def add_words(
    model: Ref,
    lexicon: Annotated[
        str,
        typer.Argument(
            metavar="LEXICON", help='A file, an uploaded one\'s name, or a line: "cat K AE T".'
        ),
    ],
    name: Annotated[
        str | None, typer.Option(help="The model that gets the new version. [default: MODEL's]")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Give a recogniser more words, without training."""
    with connected(url, key) as client:
        show(client.add_words(model, lexicon, name=name), as_json, _show_registered)


def check_options(format: FileFormat | None, output: Path | None, as_json: bool) -> None:
    if (format and as_json) or (output and not format):
        raise typer.BadParameter("--output needs --format, which excludes --json")


def write_answer(answer: Json, format: FileFormat, output: Path | None) -> None:
    if format == "textgrid" and (count := len(answer["results"])) != 1:
        raise InvalidInput(
            f"a TextGrid describes one sequence, but there are {count:,}; "
            "`trellis-hmm textgrids` writes a folder of them"
        )
    content = write_times(answer["results"], format).encode()
    if output is None:
        sys.stdout.buffer.write(content)
    else:
        try:
            output.write_bytes(content)
        except OSError as error:
            raise InvalidInput(f"cannot write {output}: {error.strerror}") from None
    answers.show_remarks(answer)


@contextmanager
def _as_dataset(client: "Client", source: str, pattern: str | None) -> Iterator[str]:
    """Files are uploaded to a data set that lasts as long as the command."""
    if not Path(source).exists():
        if all(dataset["name"] != source for dataset in client.datasets()):
            raise NotFound(f"{source} is neither a folder or file here, nor a data set")
        yield source
        return
    name = f"textgrids-{uuid4().hex[:12]}"
    try:
        with sending() as progress:
            warn(client.upload(name, source, pattern=pattern, progress=progress)["warnings"])
        yield name
    finally:
        try:
            client.request("DELETE", f"/v1/datasets/{name}")
        except NotFound:
            pass
        except TrellisError as error:
            warn([f"the recordings stay on the server, as the data set {name}: {error}"])


def _show_registered(registered: Json) -> None:
    warn(registered["warnings"])
    say(f"Registered {registered['model']}.")
