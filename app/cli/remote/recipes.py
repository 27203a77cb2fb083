"""`recipes`, and the `--recipe` option."""

import json
from pathlib import Path

import typer

from trellis_hmm.app.cli.remote.session import AsJson, Key, Url, connected
from trellis_hmm.app.cli.terminal import Json, show, table
from trellis_hmm.core.errors import InvalidInput

HELP = "A preset's name, a .json file, or JSON."


commands = typer.Typer()


@commands.command()
def recipes(as_json: AsJson = False, url: Url = None, key: Key = None) -> None:
    """List the presets. With --json, each is spelled out."""
    with connected(url, key) as client:
        show(list(client.recipes()), as_json, _show_presets)


def _show_presets(presets: list[Json]) -> None:
    table(["preset", "description"], ([own["name"], own["description"]] for own in presets))


def read_recipe(text: str) -> str | Json:
    is_inline = text.lstrip().startswith("{")
    if not (is_inline or text.lower().endswith(".json") or "/" in text):
        return text
    where = "--recipe" if is_inline else text
    try:
        recipe = json.loads(text if is_inline else Path(text).read_bytes())
    except OSError as error:
        raise InvalidInput(f"cannot read {text}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"{where} is not valid JSON: {error}") from None
    if not isinstance(recipe, dict):
        raise InvalidInput(f"{where} must hold one JSON object")
    return recipe
