"""`upload` and `datasets`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from trellis_hmm.app.cli.remote.session import AsJson, Columns, Key, Pattern, Url, connected, stated
from trellis_hmm.app.cli.terminal import Json, facts, say, sending, show, table, tell, warn
from trellis_hmm.core.base.wording import counted, listed
from trellis_hmm.core.errors import InvalidInput

commands = typer.Typer()

_SEQUENCES_SHOWN, _PROBLEMS_SHOWN = 10, 100
_LONGEST_TRANSCRIPT = 50  # characters

Default = Annotated[str | None, typer.Option(help="For every sequence that has none of its own.")]


@commands.command()
def upload(
    dataset: Annotated[str, typer.Argument(metavar="DATASET", help="Created if it is new.")],
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Folders or files.")],
    label: Default = None,
    speaker: Default = None,
    split: Default = None,
    columns: Columns = None,
    pattern: Pattern = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be stored, and every problem.")
    ] = False,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Add recordings, tables or feature files to a data set.

    Labels, speakers, splits and transcripts come from --pattern and --columns, or else from the
    corpus's own layout, a labels.csv or each file's folder.
    """
    options: Json = {"label": label, "speaker": speaker, "split": split, **stated(columns, pattern)}
    with connected(url, key) as client:
        with sending() as progress:
            answer = client.upload(dataset, paths, dry_run=dry_run, progress=progress, **options)

        def render(added: Json) -> None:
            warn(added["warnings"])
            say(f"Added {counted(added['added'], 'sequence')}.")
            _show_dataset(client.dataset(dataset))

        show(answer, as_json, _show_preview if dry_run else render)
    if dry_run and answer["problems"]:
        raise InvalidInput(f"{counted(len(answer['problems']), 'problem')} would refuse the upload")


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


def _show_preview(preview: Json) -> None:
    say("A dry run: nothing was stored.")
    transcripts = f"{preview['n_transcripts']:,}" if preview["n_transcripts"] else None
    facts({"layout": listed(preview["layouts"]), **_contents(preview), "transcripts": transcripts})
    for alike in preview["tables"][:5]:
        more = f" and {alike['n_files'] - 1:,} more" if alike["n_files"] > 1 else ""
        roles = {role: name for role, name in alike["roles"].items() if name}
        used = {*roles.get("features", []), *(v for v in roles.values() if isinstance(v, str))}
        say()
        facts(
            {
                "table": alike["file"] + more,
                "--columns": _abridged(roles),
                "ignored": listed((name for name in alike["header"] if name not in used), 20),
            }
        )
    if sequences := preview["sequences"][:_SEQUENCES_SHOWN]:
        fields = ["id", "label", "speaker", "split", "length", "seconds", "transcript"]
        header = [field for field in fields if any(row[field] for row in sequences)]
        say()
        table(header, ([_cell(row, field) for field in header] for row in sequences))
        if n_more := preview["n_sequences"] - len(sequences):
            say(f"and {n_more:,} more")
    warn(preview["warnings"])
    for problem in preview["problems"][:_PROBLEMS_SHOWN]:
        tell(f"problem: {problem}")
    if preview["problems"][_PROBLEMS_SHOWN:]:
        tell("--json lists the other problems.")


def _abridged(roles: Json) -> str:
    if len(features := roles.get("features", [])) > 20:
        roles = roles | {"features": [*features[:20], f"and {len(features) - 20:,} more"]}
    return json.dumps(roles, ensure_ascii=False)


def _cell(sequence: Json, field: str) -> object:
    value = sequence[field]
    if field == "transcript" and len(value or "") > _LONGEST_TRANSCRIPT:
        return f"{value[:_LONGEST_TRANSCRIPT]}…"
    return f"{value:.2f}" if field == "seconds" else value


def _show_dataset(dataset: Json) -> None:
    facts({"data set": dataset["name"], **_contents(dataset)})


def _contents(dataset: Json) -> Json:
    counts = {
        field: listed((f"{name} ({count:,})" for name, count in dataset[field].items()), 10)
        for field in ("labels", "speakers", "splits")
    }
    sequences = f"{dataset['n_sequences']:,}"
    if seconds := dataset["seconds"]:
        sequences += f", {seconds / 60:,.1f} minutes" if seconds >= 60 else f", {seconds:.1f} s"
    keys = {"columns": "columns", "alphabet": "alphabet", "known states": "state_names"}
    names = {title: listed(dataset.get(key) or [], 20) for title, key in keys.items()}
    return {"kind": _kind(dataset), **names, "sequences": sequences, **counts}


def _kind(dataset: Json) -> str:
    width = f" of {counted(dataset['dimension'], 'value')}" if dataset["dimension"] else ""
    return f"{dataset['kind'] or 'empty'}{width}"
