"""The client's questions to a model. Each answers `{model, results, warnings}`."""

import warnings
from typing import Any, get_args

from trellis_hmm.app.client.bodies import Progress
from trellis_hmm.app.client.connection import Connection, segment
from trellis_hmm.app.client.transfers import Columns, Inputs, Json, ask, bodies_of, reading_fields
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.results.times import FileFormat, write_times


class Questions:
    """Methods and options have the names of the routes and their parameters."""

    _connection: Connection

    def score(
        self,
        ref: str,
        inputs: Inputs,
        *,
        columns: Columns | None = None,
        pattern: str | None = None,
        progress: Progress | None = None,
    ) -> Json:
        return self._ask(_route(ref, "score"), inputs, reading_fields(columns, pattern), progress)

    def classify(
        self,
        ref: str,
        inputs: Inputs,
        *,
        per_speaker: bool = False,
        metric: str | None = None,
        columns: Columns | None = None,
        pattern: str | None = None,
        progress: Progress | None = None,
    ) -> Json:
        route = _route(ref, "classify")
        return self._ask(
            route,
            inputs,
            reading_fields(columns, pattern),
            progress,
            per_speaker=per_speaker,
            metric=metric,
        )

    def emotion(
        self,
        inputs: Inputs,
        *,
        model: str | None = None,
        per_speaker: bool = False,
        metric: str | None = None,
        columns: Columns | None = None,
        pattern: str | None = None,
        progress: Progress | None = None,
    ) -> Json:
        """As `classify`, with the server's default emotion model unless `model` is given."""
        return self._ask(
            "/v1/emotion",
            inputs,
            reading_fields(columns, pattern),
            progress,
            model=model,
            per_speaker=per_speaker,
            metric=metric,
        )

    def decode(
        self,
        ref: str,
        inputs: Inputs,
        *,
        label: str | None = None,
        metric: str | None = None,
        columns: Columns | None = None,
        pattern: str | None = None,
        progress: Progress | None = None,
    ) -> Json:
        return self._ask(
            _route(ref, "decode"),
            inputs,
            reading_fields(columns, pattern),
            progress,
            label=label,
            metric=metric,
        )

    def posteriors(
        self,
        ref: str,
        inputs: Inputs,
        *,
        filtered: bool = False,
        label: str | None = None,
        columns: Columns | None = None,
        pattern: str | None = None,
        progress: Progress | None = None,
    ) -> Json:
        route, fields = _route(ref, "posteriors"), reading_fields(columns, pattern)
        return self._ask(route, inputs, fields, progress, filtered=filtered, label=label)

    def forecast(
        self,
        ref: str,
        inputs: Inputs,
        *,
        steps: int = 1,
        label: str | None = None,
        columns: Columns | None = None,
        pattern: str | None = None,
        progress: Progress | None = None,
    ) -> Json:
        route, fields = _route(ref, "forecast"), reading_fields(columns, pattern)
        return self._ask(route, inputs, fields, progress, steps=steps, label=label)

    def verify(
        self,
        ref: str,
        inputs: Inputs,
        *,
        claim: str,
        false_accept: float | None = None,
        against: str | None = None,
        columns: Columns | None = None,
        pattern: str | None = None,
        progress: Progress | None = None,
    ) -> Json:
        query = {"claim": claim, "false_accept": false_accept, "against": against}
        return self._ask(
            _route(ref, "verify"), inputs, reading_fields(columns, pattern), progress, **query
        )

    def recognize(
        self,
        ref: str,
        inputs: Inputs,
        *,
        metric: str | None = None,
        language_weight: float | None = None,
        insertion_penalty: float | None = None,
        beam: float | None = None,
        max_active: int | None = None,
        columns: Columns | None = None,
        pattern: str | None = None,
        progress: Progress | None = None,
        format: FileFormat | None = None,
    ) -> Any:
        """With `format`, the answer is the text of that file, and its warnings are issued."""
        weights = {"language_weight": language_weight, "insertion_penalty": insertion_penalty}
        query = {"metric": metric, **weights, "beam": beam, "max_active": max_active}
        return self._ask_for_words(
            _route(ref, "recognize"),
            inputs,
            reading_fields(columns, pattern),
            progress,
            format,
            **query,
        )

    def align(
        self,
        ref: str,
        inputs: Inputs,
        *,
        transcript: str | None = None,
        columns: Columns | None = None,
        pattern: str | None = None,
        progress: Progress | None = None,
        format: FileFormat | None = None,
    ) -> Any:
        """`transcript` serves the sequences that have none. `format` is as for `recognize`."""
        fields = {} if transcript is None else {"transcript": transcript}
        fields |= reading_fields(columns, pattern)
        return self._ask_for_words(_route(ref, "align"), inputs, fields, progress, format)

    def _ask_for_words(
        self,
        path: str,
        inputs: Inputs,
        fields: dict[str, str],
        progress: Progress | None,
        format: FileFormat | None,
        **query: Any,
    ) -> Json | str:
        """The text is made here, from an answer that may have come in parts."""
        if format not in (None, *get_args(FileFormat)):
            raise InvalidInput(f"the format {format!r} is none of {named(get_args(FileFormat))}")
        answer = self._ask(path, inputs, fields, progress, **query)
        if format is None:
            return answer
        remarks = [f"{r['id']}: {text}" for r in answer["results"] for text in r["warnings"]]
        for text in answer["warnings"] + remarks:
            warnings.warn(text, stacklevel=3)
        return write_times(answer["results"], format)

    def _ask(
        self,
        path: str,
        inputs: Inputs,
        fields: dict[str, str],
        progress: Progress | None,
        **query: Any,
    ) -> Json:
        whole = bool(query.get("per_speaker"))  # A voice is judged against all of its clips.
        bodies = bodies_of(inputs, fields, progress, keep_paths=True, whole=whole)
        return ask(self._connection, path, query, bodies)


def _route(ref: str, question: str) -> str:
    return f"/v1/models/{segment(ref)}/{question}"
