"""Sends sequences or files to a route, in as many requests as they need."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from trellis_hmm.app.client.bodies import Progress, form_bodies, sequences_body
from trellis_hmm.app.client.connection import Body, Connection, document_of
from trellis_hmm.app.client.files import StrPath, divide, list_files
from trellis_hmm.core.base.side_files import LISTS_TOO_MUCH
from trellis_hmm.core.errors import TrellisError

Json = dict[str, Any]
Inputs = StrPath | Iterable[Any]
"""A file or folder, a list of them, or a list of sequences: arrays, lists or dicts."""


def bodies_of(
    inputs: Inputs,
    fields: Mapping[str, str],
    progress: Progress | None,
    *,
    keep_paths: bool = False,
    whole: bool = False,
) -> list[Body]:
    items = [inputs] if isinstance(inputs, str | os.PathLike | Mapping) else list(inputs)
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return [sequences_body(items, fields)]
    groups = list_files(items, keep_paths=keep_paths)  # type: ignore[arg-type]
    return list(form_bodies([groups] if whole else divide(groups), fields, progress))


def add(connection: Connection, dataset_path: str, bodies: list[Body]) -> Json:
    answers: list[Json] = []
    for body in bodies:
        route = "sequences" if body.media_type == "application/json" else "files"
        try:
            response = connection.send("POST", f"{dataset_path}/{route}", body=body, once=True)
        except TrellisError as error:
            if not answers:
                raise
            raise type(error)(
                f"{error} (this was part {len(answers) + 1} of {len(bodies)}; the parts before "
                f"it stored {sum(answer['added'] for answer in answers):,} sequences)"
            ) from None
        answers.append(document_of(response))
    return {"added": sum(answer["added"] for answer in answers), "warnings": _warnings(answers)}


def ask(connection: Connection, path: str, query: Mapping[str, Any], bodies: list[Body]) -> Json:
    answers: list[Json] = [document_of(connection.send("POST", path, query, b)) for b in bodies]
    if len(answers) == 1:
        return answers[0]
    if len(models := {answer["model"] for answer in answers}) > 1:
        raise TrellisError(f"{' and '.join(sorted(models))} each answered a part; name a version")
    results = [result for answer in answers for result in answer["results"]]
    results.sort(key=lambda result: result["id"])
    return {**answers[0], "results": results, "warnings": _warnings(answers)}


def _warnings(answers: list[Json]) -> list[str]:
    """Each part carries the whole of a side file, so each is told that it lists too much."""
    warnings = dict.fromkeys(warning for answer in answers for warning in answer["warnings"])
    return [text for text in warnings if len(answers) == 1 or LISTS_TOO_MUCH not in text]
