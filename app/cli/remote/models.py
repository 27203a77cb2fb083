"""`models`, `alias`, `export` and `import`."""

import os
from pathlib import Path
from typing import Annotated, Literal

import typer

from trellis_hmm.app.cli.remote.session import AsJson, Key, Ref, Url, connected
from trellis_hmm.app.cli.terminal import Json, facts, local_time, say, show, table, warn
from trellis_hmm.core.base.wording import counted, listed
from trellis_hmm.core.errors import Conflict

commands = typer.Typer()

_EXTENSIONS = {"bundle": "trellis", "htk": "mmf"}


@commands.command()
def models(
    ref: Annotated[str | None, typer.Argument(metavar="[MODEL]")] = None,
    search: Annotated[str | None, typer.Option(help="List names that hold this text.")] = None,
    tag: Annotated[str | None, typer.Option(help="List by a tag's name, or name=value.")] = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """List the models, or describe one version."""
    with connected(url, key) as client:
        if ref is None:
            show(list(client.models(search=search, tag=tag)), as_json, _show_models)
        else:
            show(client.model(ref), as_json, _show_version)


@commands.command()
def alias(
    model: Ref,
    name: Annotated[str, typer.Argument(metavar="ALIAS", help="Such as production.")],
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Point an alias at a version."""
    with connected(url, key) as client:
        version = client.set_alias(model, name)
    show(version, as_json, lambda _: say(f"{version['name']}@{name} is now {version['model']}."))


@commands.command("export")
def export_model(
    model: Ref,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="[default: such as name@3.trellis]"),
    ] = None,
    format: Annotated[
        Literal["bundle", "htk"], typer.Option(help="A bundle holds everything; htk, the HMMs.")
    ] = "bundle",
    force: Annotated[bool, typer.Option("--force", help="Replace a file that exists.")] = False,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Save a model to a file."""
    with connected(url, key) as client:
        ref = client.model(model)["model"]
        path = output or Path()
        if os.path.isdir(path):  # noqa: PTH112  # Unlike Path's, these two never raise.
            path /= Path(f"{ref}.{_EXTENSIONS[format]}").name
        if os.path.isfile(path) and not force:  # noqa: PTH113
            raise Conflict(f"{path} exists; --force replaces it")
        client.export_model(ref, path, format=format)
    show({"model": ref, "file": str(path)}, as_json, lambda _: say(f"Saved {ref} as {path}."))


@commands.command("import")
def import_model(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The model that gets a new version.")],
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A bundle, parameters as JSON, or HTK model files."),
    ],
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Register a model from a file."""
    with connected(url, key) as client:
        show(client.import_model(name, paths), as_json, _show_import)


def _show_import(answer: Json) -> None:
    warn(answer["warnings"])
    say(f"Registered {answer['model']}.")


def _show_models(models: list[Json]) -> None:
    rows = (
        [
            model["latest"]["model"],
            model["n_versions"],
            listed(f"{alias}={number}" for alias, number in model["aliases"].items()),
            model["latest"]["summary"]["input"],
            listed(model["latest"]["summary"]["labels"], 4),
            local_time(model["latest"]["created_at"]),
        ]
        for model in models
    )
    header = ["latest", "versions", "aliases", "input", "labels", "created"]
    table(header, rows, "There are no such models. Make one with: trellis-hmm train DATASET")


def _show_version(version: Json) -> None:
    summary, data, recipe = version["summary"], version["data"], version["recipe"] or {}
    sizes = {"state": "n_states", "Gaussian": "n_gaussians", "parameter": "n_parameters"}
    facts(
        {
            "model": version["model"],
            "aliases": listed(version["aliases"]),
            "tags": listed(f"{tag}={value}" for tag, value in version["tags"].items()),
            "input": summary["input"],
            "columns": listed(version.get("columns") or [], 20),
            "alphabet": listed(summary.get("alphabet") or [], 20),
            "emissions": summary.get("emissions"),
            "labels": listed(summary["labels"], 20),
            "size": listed(
                counted(summary[key], noun) for noun, key in sizes.items() if summary[key]
            ),
            "calibrated": "yes" if summary["calibrated"] else "no",
            "preset": recipe.get("preset"),
            "data": data and f"{data['dataset']}, {counted(data['n_sequences'], 'sequence')}",
            "parent": version["parent"],
            version["origin"]: local_time(version["created_at"]),
        }
    )
    warn(version["warnings"])
