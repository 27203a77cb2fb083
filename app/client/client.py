"""The API as methods. Answers are the server's JSON, as dicts and lists."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from trellis_hmm.app.client import language
from trellis_hmm.app.client.bodies import Progress, json_body
from trellis_hmm.app.client.connection import Connection, document_of, segment
from trellis_hmm.app.client.errors import JobFailed
from trellis_hmm.app.client.files import StrPath
from trellis_hmm.app.client.language import RecipeSpec
from trellis_hmm.app.client.questions import Questions
from trellis_hmm.app.client.saving import unpack
from trellis_hmm.app.client.transfers import (
    Columns,
    Inputs,
    Json,
    add,
    bodies_of,
    preview,
    reading_fields,
)
from trellis_hmm.core.base.wording import printable
from trellis_hmm.core.errors import Conflict, InvalidInput, NotFound

log = logging.getLogger(__name__)

JobOrId = str | Mapping[str, Any]

_SECONDS_FOR_A_WORKER_TO_START = 5


class Client(Questions):
    """`url` defaults to TRELLIS_URL, then to http://127.0.0.1:8000; `key`, to TRELLIS_API_KEY.

    `timeout` is how many seconds the server may stay silent in one request.
    """

    url: str

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float | None = 3600,
        retries: int = 6,
    ) -> None:
        self._connection = Connection(url, key, timeout, retries)
        self.url = self._connection.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def request(self, method: str, path: str, body: object = None, **query: Any) -> Any:
        """Call any route that speaks JSON, such as `request("DELETE", "/v1/models/digits@1")`."""
        if not path.startswith("/"):
            raise InvalidInput(f"a path starts with /, unlike {path!r}")
        content, once = None if body is None else json_body(body), method.upper() == "POST"
        return document_of(self._connection.send(method, path, query, content, once=once))

    def upload(
        self,
        dataset: str,
        inputs: Inputs,
        *,
        label: str | None = None,
        speaker: str | None = None,
        split: str | None = None,
        columns: Columns | None = None,
        pattern: str | None = None,
        dry_run: bool = False,
        progress: Progress | None = None,
    ) -> Json:
        """Add to a data set, which is created if need be. Returns `{added, warnings}`.

        A dry run creates and stores nothing, and returns what would be stored, with its `problems`.
        """
        defaults = _given(label=label, speaker=speaker, split=split)
        bodies = bodies_of(inputs, defaults | reading_fields(columns, pattern), progress)
        path = f"/v1/datasets/{segment(dataset)}"
        if dry_run:
            return preview(self._connection, path, bodies)
        try:
            self.dataset(dataset)
        except NotFound:
            with suppress(Conflict):
                self.request("POST", "/v1/datasets", {"name": dataset})
        return add(self._connection, path, bodies)

    def datasets(self) -> Iterator[Json]:
        return self._list("/v1/datasets")

    def dataset(self, name: str) -> Json:
        return self._get(f"/v1/datasets/{segment(name)}")

    def upload_lexicon(
        self, path: StrPath, *, name: str | None = None, encoding: str | None = None
    ) -> Json:
        """By default it is named after the file. A recipe takes the answer's `ref`, or the name."""
        return language.upload(self._connection, "lexicon", path, name, encoding)

    def upload_language_model(
        self, path: StrPath, *, name: str | None = None, encoding: str | None = None
    ) -> Json:
        return language.upload(self._connection, "language_model", path, name, encoding)

    def lexicons(self) -> Iterator[Json]:
        return self._list(language.ROUTES["lexicon"])

    def language_models(self) -> Iterator[Json]:
        return self._list(language.ROUTES["language_model"])

    def recipes(self) -> Iterator[Json]:
        return self._list("/v1/recipes")

    def train(
        self,
        dataset: str,
        recipe: RecipeSpec = "bw",
        *,
        name: str | None = None,
        split: str | None = None,
        base: str | None = None,
        seed: int = 0,
        lexicon: StrPath | None = None,
        language_model: StrPath | None = None,
    ) -> Json:
        """Start a training and return its job. By default the model is named after the data set.

        `lexicon` and `language_model` are each a file to upload, or the name of an uploaded one.
        """
        [recipe] = language.add_to([recipe], self._connection, lexicon, language_model)
        options = {"split": split, "base": base, "seed": seed}
        return self._submit(
            "trainings", name=name or dataset, dataset=dataset, recipe=recipe, **options
        )

    def evaluate(
        self,
        dataset: str,
        recipes: Sequence[RecipeSpec] | None = None,
        *,
        protocol: Mapping[str, Any] | None = None,
        model: str | None = None,
        split: str | None = None,
        metric: str | None = None,
        per_speaker: bool = False,
        seed: int = 0,
        lexicon: StrPath | None = None,
        language_model: StrPath | None = None,
    ) -> Json:
        """Start an evaluation of `recipes`, or of a registered `model`, and return its job."""
        if model is not None and (lexicon or language_model):
            raise InvalidInput("a registered model keeps its own lexicon and language model")
        if model is None:
            facts = self.dataset(dataset)
            default = "bw" if facts["labels"] or lexicon or language_model else "regimes"
            if default == "regimes" and facts.get("state_names"):
                default = "supervised"
            recipes = [recipes] if isinstance(recipes, str | Mapping) else recipes or [default]
            protocol = protocol or _best_protocol(facts, split)
            recipes = language.add_to(recipes, self._connection, lexicon, language_model)
        subject = {"recipes": recipes, "protocol": protocol, "model": model}
        options = {"split": split, "metric": metric, "per_speaker": per_speaker, "seed": seed}
        return self._submit("evaluations", dataset=dataset, **subject, **options)

    def start_alignment(
        self, dataset: str, model: str = "english-starter", *, split: str | None = None
    ) -> Json:
        """Start a job that aligns a data set. `save_files` then gets its TextGrids."""
        return self._submit("alignments", model=model, dataset=dataset, split=split)

    def save_files(self, job: JobOrId, folder: StrPath, *, overwrite: bool = False) -> list[Path]:
        """Unpack the files of a job that has succeeded, and return their paths."""
        response = self._connection.send("GET", f"{_job_path(job)}/files")
        return unpack(response.content, Path(folder), overwrite)

    def wait(
        self,
        job: JobOrId,
        *,
        timeout: float | None = None,
        progress: Callable[[Json], object] | None = None,
    ) -> Json:
        """The job's result. `progress` is given the job twice a second while it runs.

        If no worker can take the job, that is logged as a warning, and the wait goes on.
        """
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        warning_due = time.monotonic() + _SECONDS_FOR_A_WORKER_TO_START
        while True:
            seconds = min(0.5 if progress else 5, max(deadline - time.monotonic(), 0))
            now = self._get(_job_path(job), wait=seconds)
            if progress:
                progress(now)
            if now["state"] == "succeeded":
                return dict(now["result"])
            if now["state"] in ("failed", "cancelled"):
                raise JobFailed(now)
            if not now.get("held_up"):
                warning_due = time.monotonic() + _SECONDS_FOR_A_WORKER_TO_START
            elif time.monotonic() >= warning_due:
                log.warning("The job waits, since %s.", printable(now["held_up"]))
                warning_due = float("inf")
            if time.monotonic() >= deadline:
                raise TimeoutError(f"job {now['id']} is still {now['state']} after {timeout:g} s")

    def jobs(self, *, state: str | None = None, kind: str | None = None) -> Iterator[Json]:
        return self._list("/v1/jobs", state=state, kind=kind)

    def job(self, job: JobOrId) -> Json:
        return self._get(_job_path(job))

    def cancel(self, job: JobOrId) -> Json:
        return dict(self.request("POST", f"{_job_path(job)}/cancel"))

    def models(self, *, search: str | None = None, tag: str | None = None) -> Iterator[Json]:
        return self._list("/v1/models", search=search, tag=tag)

    def model(self, ref: str) -> Json:
        return self._get(f"/v1/models/{segment(ref)}")

    def states(self, ref: str, *, label: str | None = None) -> Json:
        """What each state emits, how long it lasts, and its share of the time in the long run."""
        return self._get(f"/v1/models/{segment(ref)}/states", label=label)

    def set_alias(self, ref: str, alias: str) -> Json:
        """Point `name@alias` at the version that `ref` means now."""
        version = self.model(ref)
        path = f"/v1/models/{version['name']}/aliases/{segment(alias)}"
        return dict(self.request("PUT", path, {"version": version["version"]}))

    def add_words(self, ref: str, lexicon: StrPath, *, name: str | None = None) -> Json:
        """Register a version of a recogniser with more words. Returns `{model, warnings}`.

        `lexicon` is a file, the name of an uploaded one, or lines such as "cat K AE T".
        """
        if not language.is_text(lexicon):
            lexicon = language.ref_of(self._connection, "lexicon", lexicon)
        path = f"/v1/models/{segment(ref)}/words"
        return dict(self.request("POST", path, _given(lexicon=lexicon, name=name)))

    def export_model(self, ref: str, path: StrPath, *, format: str = "bundle") -> str:
        """Write a version to `path`, as a bundle or as `htk`, and return its exact ref."""
        route = f"/v1/models/{segment(ref)}/export"
        response = self._connection.send("GET", route, {"format": format})
        try:
            Path(path).write_bytes(response.content)
        except OSError as error:
            raise InvalidInput(f"cannot write {path}: {error.strerror}") from None
        return str(response.headers["Trellis-Model"])

    def import_model(self, name: str, source: StrPath | Sequence[StrPath] | Json) -> Json:
        """Register a bundle, HTK model files or parameters. Returns `{model, warnings}`."""
        is_json = isinstance(source, dict)
        body = json_body(source) if is_json else bodies_of(source, {}, None, whole=True)[0]
        route = f"/v1/models/{segment(name)}/versions"
        return dict(document_of(self._connection.send("POST", route, body=body, once=True)))

    def start_timeline(
        self,
        recording: StrPath,
        *,
        model: str | None = None,
        window_seconds: float | None = None,
        stay_seconds: float | None = None,
        progress: Progress | None = None,
    ) -> Json:
        """Start a job that labels a recording stretch by stretch."""
        [body] = bodies_of(recording, {}, progress, whole=True)
        query = {"model": model, "window_seconds": window_seconds, "stay_seconds": stay_seconds}
        response = self._connection.send("POST", "/v1/timelines", query, body, once=True)
        return dict(document_of(response))

    def _submit(self, route: str, **fields: Any) -> Json:
        return dict(self.request("POST", f"/v1/{route}", _given(**fields)))

    def _get(self, path: str, **query: Any) -> Json:
        return dict(self.request("GET", path, **query))

    def _list(self, path: str, **query: Any) -> Iterator[Json]:
        page = self._get(path, **query)
        yield from page["items"]
        while page["next"]:
            page = self._get(f"{path}?{page['next'].partition('?')[2]}")
            yield from page["items"]


def _job_path(job: JobOrId) -> str:
    return f"/v1/jobs/{segment(job if isinstance(job, str) else job['id'])}"


def _best_protocol(dataset: Json, split: str | None) -> Json:
    """Its own splits if it has them, else time for a few series, else speakers, else chance."""
    if split is None and {"train", "test"} <= set(dataset["splits"]):
        return {"kind": "split"}
    if not dataset["labels"] and dataset["kind"] != "audio" and dataset["n_sequences"] < 10:
        return {"kind": "time"}
    speakers = dataset["speakers"]
    has_speakers = len(speakers) > 1 and sum(speakers.values()) == dataset["n_sequences"]
    return {"kind": "speakers" if has_speakers else "random"}


def _given(**values: Any) -> Json:
    return {name: value for name, value in values.items() if value is not None}
