"""The `trellis-hmm` command. Each command imports what it needs, so that `--help` is instant."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from trellis_hmm.core.errors import TrellisError

cli = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

DataDir = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Where everything is kept. [default: TRELLIS_DATA_DIR or trellis-data]"
    ),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"trellis-hmm {version('trellis-hmm')}")
        raise typer.Exit


@cli.callback()
def _trellis(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Train and serve hidden Markov models."""


@cli.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    data_dir: DataDir = None,
    no_worker: Annotated[
        bool, typer.Option("--no-worker", help="Leave the jobs to `trellis-hmm worker`.")
    ] = False,
) -> None:
    """Run the API, and a worker for its jobs."""
    from trellis_hmm.app.cli.processes import run_server

    run_server(host, port, data_dir, with_worker=not no_worker)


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
    try:
        cli()
    except TrellisError as error:
        sys.exit(f"trellis-hmm: {error}")
