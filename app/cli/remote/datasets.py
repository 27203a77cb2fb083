"""`upload` and `datasets`."""

from pathlib import Path
from typing import Annotated

import typer

from trellis_hmm.app.cli.remote.session import AsJson, Key, Url, connected
from trellis_hmm.app.cli.terminal import Json, facts, say, sending, show, table, warn
from trellis_hmm.core.base.wording import counted, listed

commands = typer.Typer()

Default = Annotated[str | None, typer.Option(help="For every sequence that has none of its own.")]


@commands.command()
def upload(
    dataset: Annotated[str, typer.Argument(metavar="DATASET", help="Created if it is new.")],
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Folders, zips or files.")],
    label: Default = None,
    speaker: Default = None,
    split: Default = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Add audio or feature files to a data set.

    Labels come from a labels.csv, or else from each file's folder.
    """
    with connected(url, key) as client:
        with sending() as progress:
            added = client.upload(
                dataset, paths, label=label, speaker=speaker, split=split, progress=progress
            )

        def render(added: Json) -> None:
            warn(added["warnings"])
            say(f"Added {counted(added['added'], 'sequence')}.")
            _show_dataset(client.dataset(dataset))

        show(added, as_json, render)


@commands.command()
def datasets(
    name: Annotated[str | None, typer.Argument(metavar="[DATASET]")] = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """List the data sets, or describe one."""
    with connected(url, key) as client:
        if name is None:
            show(list(client.datasets()), as_json, _show_datasets)
        else:
            show(client.dataset(name), as_json, _show_dataset)


def _show_datasets(datasets: list[Json]) -> None:
    table(
        ["data set", "kind", "sequences"],
        ([item["name"], _kind(item), f"{item['n_sequences']:,}"] for item in datasets),
        "There are no data sets. Make one with: trellis-hmm upload NAME FOLDER",
    )


def _show_dataset(dataset: Json) -> None:
    counts = {
        field: listed((f"{name} ({count:,})" for name, count in dataset[field].items()), 10)
        for field in ("labels", "speakers", "splits")
    }
    audio = f", {dataset['seconds'] / 60:,.1f} minutes" if dataset["seconds"] else ""
    sequences = f"{dataset['n_sequences']:,}{audio}"
    facts({"data set": dataset["name"], "kind": _kind(dataset), "sequences": sequences, **counts})


def _kind(dataset: Json) -> str:
    width = f" of {counted(dataset['dimension'], 'value')}" if dataset["dimension"] else ""
    return f"{dataset['kind'] or 'empty'}{width}"
