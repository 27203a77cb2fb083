"""`demo`: the main job from end to end, by running the other commands."""

import secrets
import shlex
from contextlib import ExitStack, chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from trellis_hmm.app.cli.remote.session import Key, Url, connected
from trellis_hmm.app.cli.terminal import say
from trellis_hmm.core.errors import Unavailable

if TYPE_CHECKING:
    from trellis_hmm.app.client import Client

commands = typer.Typer()

_TRAINERS = {
    "bw": "Baum-Welch",
    "boosting": "boosting Baum-Welch",
    "bml": "boosted mixture learning",
    "ebw": "Extended Baum-Welch",
}


@commands.command()
def demo(
    context: typer.Context,
    temporary: Annotated[
        bool, typer.Option("--temporary", help="Leave any running server alone.")
    ] = False,
    write_data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Only write the made-up data, into this new folder."),
    ] = None,
    url: Url = None,
    key: Key = None,
) -> None:
    """Upload, train, compare and predict, on made-up data.

    If no server is running, it starts a temporary one.
    """
    from trellis_hmm.app.cli.demo.gestures import write_gestures
    from trellis_hmm.app.cli.demo.temporary_server import temporary_server

    if write_data is not None:
        write_gestures(write_data)
        say(
            f"Wrote labelled strokes to {write_data / 'strokes'}, and more to {write_data / 'new'}."
        )
        return
    with connected(url, key) as client, ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="trellis-demo-")))
        if temporary or not _is_running(client):
            why = "" if temporary else f"No server answers at {client.url}. "
            say(f"{why}Starting a temporary server; the very first start can take a minute.")
            own_url = stack.enter_context(temporary_server(folder))
            _tour(context, "gestures", folder, [f"--url={own_url}", "--key="])
            say("To keep your own models, run `trellis-hmm serve` and upload a folder.")
        else:
            name = f"demo-{secrets.token_hex(3)}"
            given = {"--url": url, "--key": key}
            _tour(context, name, folder, [f"{k}={v}" for k, v in given.items() if v is not None])
            say(f"The data set and the model {name} stay on the server; see {client.url}/")


def _is_running(client: "Client") -> bool:
    try:
        client.request("GET", "/healthz")
    except Unavailable:
        return False
    return True


def _tour(context: typer.Context, name: str, folder: Path, connection: list[str]) -> None:
    from trellis_hmm.app.cli.demo.gestures import N_WRITERS, SHAPES, write_gestures

    def run(explanation: str, *arguments: str) -> None:
        say()
        say(f"# {explanation}")
        say(f"$ trellis-hmm {shlex.join(arguments)}")
        program = context.find_root().command
        if exit_code := program.main([*arguments, *connection], standalone_mode=False):
            raise typer.Exit(exit_code)

    write_gestures(folder / "data")
    with chdir(folder / "data"):
        what = f"{len(SHAPES)} shapes by {N_WRITERS} writers"
        run(f"Upload made-up pen strokes: {what}.", "upload", name, "strokes")
        for preset, trainer in _TRAINERS.items():
            run(f"Train one HMM for each shape by {trainer}.", "train", name, "-r", preset)
        recipes = [word for preset in _TRAINERS for word in ("-r", preset)]
        explanation = "Compare the trainers on writers that they have not seen."
        run(explanation, "evaluate", name, *recipes, "--folds", "4")
        run("Label a new writer's strokes with the newest version.", "classify", name, "new")
    say()
