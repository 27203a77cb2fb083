"""Sends sequences or files to a route, in as many requests as they need."""

import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, cast

from trellis_hmm.app.client.bodies import Progress, form_bodies, is_data_frame, sequences_body
from trellis_hmm.app.client.connection import Body, Connection, document_of
from trellis_hmm.app.client.files import StrPath, divide, list_files
from trellis_hmm.core.base.side_files import LISTS_TOO_MUCH
from trellis_hmm.core.errors import InvalidInput, TrellisError

Json = dict[str, Any]
Inputs = StrPath | Iterable[Any]
"""A file or folder, a list of them, or a list of sequences: arrays, DataFrames, lists or dicts."""
Columns = Mapping[str, Any]
"""The roles of a table's columns, such as `{"id": "ID", "features": ["x", "y"]}`."""


_SUMMED = (
    "n_sequences",
    "n_transcripts",
    "n_frames",
    "n_missing",
    "seconds",
    "sequences",
    "tables",
)


def reading_fields(columns: Columns | None, pattern: str | None) -> dict[str, str]:
    fields = {} if pattern is None else {"pattern": pattern}
    if columns is not None:  # `list` takes a DataFrame's columns, or an array.
        fields["columns"] = json.dumps(columns, default=list)
    return fields


def bodies_of(
    inputs: Inputs,
    fields: Mapping[str, str],
    progress: Progress | None,
    *,
    keep_paths: bool = False,
    whole: bool = False,
) -> list[Body]:
    is_single = isinstance(inputs, str | os.PathLike | Mapping) or is_data_frame(inputs)
    items = [inputs] if is_single else list(cast("Iterable[Any]", inputs))
    if not all(isinstance(item, str | os.PathLike) for item in items):
        if "columns" in fields or "pattern" in fields:
            raise InvalidInput("columns and pattern describe files, but these are sequences")
        return [sequences_body(items, fields)]
    keep_paths |= "pattern" in fields  # It may speak of a file's folders.
    groups = list_files(items, keep_paths=keep_paths)  # type: ignore[arg-type]
    return list(form_bodies([groups] if whole else divide(groups), fields, progress))


def add(connection: Connection, dataset_path: str, bodies: list[Body]) -> Json:
    answers: list[Json] = []
    for body in bodies:
        try:
            response = connection.send("POST", _route(dataset_path, body), body=body, once=True)
        except TrellisError as error:
            if not answers:
                raise
            raise type(error)(
                f"{error} (this was part {len(answers) + 1} of {len(bodies)}; the parts before "
                f"it stored {sum(answer['added'] for answer in answers):,} sequences)"
            ) from None
        answers.append(document_of(response))
    counts = {key: sum(answer.get(key, 0) for answer in answers) for key in ("added", "n_missing")}
    return {**counts, "warnings": _warnings(answers)}


def preview(connection: Connection, dataset_path: str, bodies: list[Body]) -> Json:
    """A dry run. Each part is checked against the data set, but not against the other parts."""
    answers: list[Json] = [
        document_of(connection.send("POST", _route(dataset_path, body), {"dry_run": True}, body))
        for body in bodies
    ]
    whole = answers[0] | {"warnings": _warnings(answers)}
    for part in answers[1:]:
        for key in _SUMMED:
            whole[key] = (
                whole[key] + part[key] if whole[key] and part[key] else whole[key] or part[key]
            )
        for key in ("labels", "speakers", "splits"):
            whole[key] = dict(Counter(whole[key]) + Counter(part[key]))
        for key in ("alphabet", "state_names"):
            whole[key] = sorted({*(whole[key] or ()), *(part[key] or ())}) or None
        for key in ("problems", "layouts"):
            whole[key] = list(dict.fromkeys(whole[key] + part[key]))
    return whole


def ask(connection: Connection, path: str, query: Mapping[str, Any], bodies: list[Body]) -> Json:
    answers: list[Json] = [document_of(connection.send("POST", path, query, b)) for b in bodies]
    if len(answers) == 1:
        return answers[0]
    if len(models := {answer["model"] for answer in answers}) > 1:
        raise TrellisError(f"{' and '.join(sorted(models))} each answered a part; name a version")
    results = [result for answer in answers for result in answer["results"]]
    results.sort(key=lambda result: result["id"])
    return {**answers[0], "results": results, "warnings": _warnings(answers)}


def _route(dataset_path: str, body: Body) -> str:
    return f"{dataset_path}/{'sequences' if body.media_type == 'application/json' else 'files'}"


def _warnings(answers: list[Json]) -> list[str]:
    """Each part carries the whole of a side file, so each is told that it lists too much."""
    warnings = dict.fromkeys(warning for answer in answers for warning in answer["warnings"])
    return [text for text in warnings if len(answers) == 1 or LISTS_TOO_MUCH not in text]
