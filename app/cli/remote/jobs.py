"""`train`, `evaluate` and `jobs`."""

import shlex
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from trellis_hmm.app.cli.exits import INTERRUPTED
from trellis_hmm.app.cli.remote import language, recipes, results
from trellis_hmm.app.cli.remote.session import AsJson, Key, Metric, PerSpeaker, Url, connected
from trellis_hmm.app.cli.terminal import Json, facts, local_time, say, show, table, tell, working
from trellis_hmm.core.errors import Unavailable

if TYPE_CHECKING:
    from trellis_hmm.app.client import Client

commands = typer.Typer()


Split = Annotated[str | None, typer.Option(help="Use only the sequences in this split.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
_DEFAULT = "[default: bw, or without labels regimes or supervised]"
NoWait = Annotated[bool, typer.Option("--no-wait", help="Print the job's id and return at once.")]


@commands.command()
def train(
    context: typer.Context,
    dataset: Annotated[str, typer.Argument(metavar="DATASET")],
    name: Annotated[
        str | None, typer.Option(help="The model that gets a new version. [default: DATASET]")
    ] = None,
    recipe: Annotated[
        str, typer.Option("--recipe", "-r", help=f"{recipes.HELP} {_DEFAULT}", show_default=False)
    ] = "bw",
    states: Annotated[
        str | None, typer.Option(help="How many; or several, as in 2,3,4, to choose by BIC.")
    ] = None,
    emissions: Annotated[
        str | None,
        typer.Option(help="A family such as poisson, or one for each column: gamma,von-mises."),
    ] = None,
    split: Split = None,
    base: Annotated[str | None, typer.Option(metavar="MODEL", help="Continue from this.")] = None,
    lexicon: language.Lexicon = None,
    language_model: language.LanguageModel = None,
    seed: Seed = 0,
    no_wait: NoWait = False,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Train a model on a data set, and register it."""
    with connected(url, key) as client:
        source = context.get_parameter_source("recipe")
        is_open = source and source.name == "DEFAULT" and not (base or lexicon or language_model)
        if is_open and not (about := client.dataset(dataset))["labels"]:
            recipe = "supervised" if about.get("state_names") else "regimes"
            reason = "known states" if about.get("state_names") else "no labels"
            tell(f"The data has {reason}, so the recipe is {recipe}.")
        spec = recipes.changed(recipes.read_recipe(recipe), states, emissions)
        files = language.refs_of(client, lexicon, language_model)
        job = client.train(dataset, spec, name=name, split=split, base=base, seed=seed, **files)
        _report_started(client, job, no_wait, as_json, url)


@commands.command()
def evaluate(
    dataset: Annotated[str, typer.Argument(metavar="DATASET")],
    recipe: Annotated[
        list[str] | None,
        typer.Option("--recipe", "-r", help=f"{recipes.HELP} Repeat to compare. {_DEFAULT}"),
    ] = None,
    model: Annotated[
        str | None, typer.Option("--model", metavar="MODEL", help="Test this, not a recipe.")
    ] = None,
    protocol: Annotated[
        Literal["speakers", "random", "split", "time"] | None,
        typer.Option(help="How to divide the data. [default: as the data set allows]"),
    ] = None,
    folds: Annotated[int | None, typer.Option(help="For the speakers protocol.")] = None,
    train_fraction: Annotated[float | None, typer.Option(help="For random and time.")] = None,
    repeats: Annotated[int | None, typer.Option(help="For the random protocol.")] = None,
    metric: Metric = None,
    per_speaker: PerSpeaker = False,
    split: Split = None,
    lexicon: language.Lexicon = None,
    language_model: language.LanguageModel = None,
    seed: Seed = 0,
    no_wait: NoWait = False,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Compare recipes on held-out data, or test a model."""
    given = {"kind": protocol, "folds": folds, "train_fraction": train_fraction, "repeats": repeats}
    division: Json = {name: value for name, value in given.items() if value is not None}
    if model is not None and (recipe or division):
        raise typer.BadParameter("--model takes neither a recipe nor a protocol; use --split")
    if model is not None and (lexicon or language_model):
        raise typer.BadParameter("--model keeps its own lexicon and language model")
    if division and protocol is None:
        division["kind"] = "speakers" if folds is not None else "random"
    options: Json = {"split": split, "metric": metric, "per_speaker": per_speaker, "seed": seed}
    with connected(url, key) as client:
        specs = [recipes.read_recipe(text) for text in recipe] if recipe else None
        options |= language.refs_of(client, lexicon, language_model)
        job = client.evaluate(dataset, specs, protocol=division or None, model=model, **options)
        _report_started(client, job, no_wait, as_json, url)


@commands.command()
def jobs(
    job_id: Annotated[str | None, typer.Argument(metavar="[JOB]")] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Follow the job to its result.")] = False,
    cancel: Annotated[bool, typer.Option("--cancel", help="Cancel the job.")] = False,
    state: Annotated[
        Literal["queued", "running", "succeeded", "failed", "cancelled"] | None,
        typer.Option(help="List only these."),
    ] = None,
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="List this many.")] = 20,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """List the newest jobs; show, follow or cancel one."""
    if (wait and cancel) or ((wait or cancel) and job_id is None):
        raise typer.BadParameter("give a job's id, and one of --wait and --cancel")
    with connected(url, key) as client:
        if job_id is None:
            show(list(islice(client.jobs(state=state), limit)), as_json, _show_jobs)
        elif wait:
            follow(client, client.job(job_id), as_json, url)
        else:
            show(client.cancel(job_id) if cancel else client.job(job_id), as_json, _show_job)


def follow(client: "Client", job: Json, as_json: bool, url: str | None) -> None:
    """Wait for the job and show its result. Leaving early does not stop it."""
    command = f"trellis-hmm jobs {job['id']}" + (f" --url {shlex.quote(client.url)}" if url else "")
    try:
        with working() as progress:
            result = client.wait(job, progress=progress)
    except KeyboardInterrupt:
        tell(f"The {job['kind']} goes on in the server.")
        tell(f"  Follow it:  {command} --wait")
        tell(f"  Cancel it:  {command} --cancel")
        raise typer.Exit(INTERRUPTED) from None
    except Unavailable:
        tell(f"The job is not lost. When the server is back: {command} --wait")
        raise
    show(result, as_json, results.BY_KIND[job["kind"]])


def _report_started(
    client: "Client", job: Json, no_wait: bool, as_json: bool, url: str | None
) -> None:
    if no_wait:
        show(job, as_json, _show_id)
    else:
        follow(client, job, as_json, url)


def _show_id(job: Json) -> None:
    say(job["id"])


def _show_jobs(jobs: list[Json]) -> None:
    table(
        ["job", "kind", "of", "state", "created"],
        ([j["id"], j["kind"], _subject(j), _state(j), local_time(j["created_at"])] for j in jobs),
        "There are no such jobs.",
    )


def _show_job(job: Json) -> None:
    facts(
        {
            "job": job["id"],
            "kind": job["kind"],
            "of": _subject(job),
            "state": _state(job),
            "stage": job["stage"],
            "held up": job.get("held_up"),
            "error": job["error"],
            "created": local_time(job["created_at"]),
            "finished": local_time(job["finished_at"]),
        }
    )
    if job["result"]:
        say()
        results.BY_KIND[job["kind"]](job["result"])


def _subject(job: Json) -> str:
    request = job["request"]
    return str(request.get("name") or request.get("model") or request.get("dataset") or "")


def _state(job: Json) -> str:
    return f"running, {job['progress']:.0%}" if job["state"] == "running" else str(job["state"])
