"""`lexicons` and `language-models`, and the options that name one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trellis_hmm.app.cli.remote.session import AsJson, Key, Url, connected
from trellis_hmm.app.cli.terminal import Json, facts, local_time, say, show, table, tell, warn
from trellis_hmm.core.base.wording import counted, listed

if TYPE_CHECKING:
    from trellis_hmm.app.client import Client

commands = typer.Typer()

_EITHER = "A file to upload, or an uploaded one's name. The default recipe becomes connected."
Lexicon = Annotated[str | None, typer.Option(metavar="FILE", help=_EITHER)]
LanguageModel = Annotated[str | None, typer.Option(metavar="FILE", help=_EITHER)]


def refs_of(client: "Client", lexicon: str | None, language_model: str | None) -> Json:
    """Upload those that are files, and tell how they were read."""
    from trellis_hmm.app.client.language import is_file

    refs = {"lexicon": lexicon, "language_model": language_model}
    for kind, given in refs.items():
        if given is not None and is_file(given):
            stored = getattr(client, f"upload_{kind}")(given)
            warn(stored["warnings"])
            tell(f"Uploaded {given} as {stored['ref']}: {_contents(stored)}.")
            refs[kind] = stored["ref"]
    return refs


def _add_command(kind: str, command: str, noun: str) -> None:
    @commands.command(command, help=f"List the {noun}s; show, upload or delete one.")
    def manage(
        name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
        upload: Annotated[
            Path | None, typer.Option(metavar="FILE", help="By default NAME is the file's.")
        ] = None,
        encoding: Annotated[
            str | None, typer.Option(help="Of the file, such as gbk. [default: detected]")
        ] = None,
        delete: Annotated[bool, typer.Option("--delete", help="Unless a job needs it.")] = False,
        as_json: AsJson = False,
        url: Url = None,
        key: Key = None,
    ) -> None:
        from trellis_hmm.app.client.connection import segment

        if (delete and (upload or name is None)) or (encoding and not upload):
            raise typer.BadParameter("--delete takes only a name, and --encoding needs --upload")
        with connected(url, key) as client:
            if upload:
                stored = getattr(client, f"upload_{kind}")(upload, name=name, encoding=encoding)
                show(stored, as_json, _show_one)
            elif name is None:
                show(list(getattr(client, f"{kind}s")()), as_json, _show_all)
            elif delete:
                client.request("DELETE", f"/v1/{command}/{segment(name)}")
                show(None, as_json, lambda _: say(f"Deleted {name}."))
            else:
                show(client.request("GET", f"/v1/{command}/{segment(name)}"), as_json, _show_one)


_add_command("lexicon", "lexicons", "lexicon")
_add_command("language_model", "language-models", "language model")


def _show_all(files: list[Json]) -> None:
    table(
        ["ref", "holds", "uploaded"],
        ([file["ref"], _contents(file), local_time(file["uploaded_at"])] for file in files),
        "There are none. Add one with --upload FILE.",
    )


def _show_one(file: Json) -> None:
    warn(file.get("warnings", []))
    facts(
        {
            "ref": file["ref"],
            "holds": _contents(file),
            "phones": listed(file["phones"] or [], 100, " "),
            "uploaded": local_time(file["uploaded_at"]),
        }
    )


def _contents(file: Json) -> str:
    words = counted(file["n_words"], "word")
    if file["n_grams"]:
        return f"{words}, order {len(file['n_grams'])}"
    return f"{words}, {counted(len(file['phones']), 'phone')}"
