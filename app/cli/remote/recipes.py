"""`recipes`, and the `--recipe` option."""

import typer

from trellis_hmm.app.cli.remote.session import AsJson, Key, Url, connected, read_object
from trellis_hmm.app.cli.terminal import Json, show, table

HELP = "A preset's name, a .json file, or JSON."


commands = typer.Typer()


@commands.command()
def recipes(as_json: AsJson = False, url: Url = None, key: Key = None) -> None:
    """List the presets. With --json, each is spelled out."""
    with connected(url, key) as client:
        show(list(client.recipes()), as_json, _show_presets)


def _show_presets(presets: list[Json]) -> None:
    table(
        ["preset", "description"], ([preset["name"], preset["description"]] for preset in presets)
    )


def read_recipe(text: str) -> str | Json:
    is_name = not (text.lstrip().startswith("{") or text.lower().endswith(".json") or "/" in text)
    return text if is_name else read_object(text, "--recipe")


def changed(spec: str | Json, states: str | None, emissions: str | None) -> str | Json:
    changes: Json = {} if emissions is None else {"emissions": emissions}
    if states is not None:
        try:
            counts = [int(count) for count in states.split(",")]
        except ValueError:
            raise typer.BadParameter("--states takes a number, or several such as 2,3,4") from None
        changes["states"] = counts if len(counts) > 1 else counts[0]
    if not changes:
        return spec
    return ({"preset": spec} if isinstance(spec, str) else spec) | changes
