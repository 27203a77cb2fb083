"""The `trellis-hmm` command. Each command imports what it needs, so that `--help` is instant."""

from typing import Annotated

import typer

from trellis_hmm.app.cli.demo.command import commands as demo_commands
from trellis_hmm.app.cli.exits import exit_on_error
from trellis_hmm.app.cli.keys import keys
from trellis_hmm.app.cli.local import DataDir
from trellis_hmm.app.cli.remote import commands as remote_commands
from trellis_hmm.app.cli.upkeep import upkeep

cli = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

cli.add_typer(demo_commands)
cli.add_typer(remote_commands)
cli.add_typer(keys, name="keys")
cli.add_typer(upkeep)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"trellis-hmm {version('trellis-hmm')}")
        raise typer.Exit


@cli.callback()
def _trellis(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Train and serve hidden Markov models."""
    context.with_resource(exit_on_error())


@cli.command()
def serve(
    host: Annotated[
        str, typer.Option(envvar="TRELLIS_LISTEN_HOST", help="The address to listen on.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(envvar="TRELLIS_LISTEN_PORT", min=0, max=65535, help="0 picks one.")
    ] = 8000,
    data_dir: DataDir = None,
    no_worker: Annotated[
        bool, typer.Option("--no-worker", help="Leave the jobs to `trellis-hmm worker`.")
    ] = False,
    allow_keyless: Annotated[
        bool, typer.Option("--allow-keyless", help="Serve other machines without any API key.")
    ] = False,
) -> None:
    """Run the API, and a worker for its jobs."""
    from trellis_hmm.app.cli.processes import run_server

    run_server(host, port, data_dir, with_worker=not no_worker, allow_keyless=allow_keyless)


@cli.command()
def worker(
    concurrency: Annotated[
        int | None, typer.Option(min=1, help="Jobs at once. [default: TRELLIS_CONCURRENCY or 2]")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Run trainings and evaluations, without the API."""
    from trellis_hmm.app.cli.processes import run_worker

    run_worker(concurrency, data_dir)


def main() -> None:
    cli()
