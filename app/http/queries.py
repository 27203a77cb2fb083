"""Refuses query parameters that a route would ignore, so that a misspelt option is noticed."""

from collections.abc import Iterator
from typing import get_args, get_origin

from fastapi.dependencies.models import Dependant
from fastapi.requests import HTTPConnection

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput


async def refuse_unknown_parameters(connection: HTTPConnection) -> None:
    scope = connection.scope
    if not (scope["query_string"] and scope["path"].startswith("/v1/")):
        return
    may_repeat = dict(_parameters(scope["route"].dependant))
    for name in connection.query_params:
        if name not in may_repeat:
            known = ", ".join(sorted(may_repeat)) or "none"
            raise InvalidInput(
                f"{quote(name)} is not a known query parameter; this route takes {known}"
            )
        if not may_repeat[name] and len(connection.query_params.getlist(name)) > 1:
            raise InvalidInput(f"the query parameter {name} is given more than once")


def _parameters(dependant: Dependant) -> Iterator[tuple[str, bool]]:
    """Each parameter's name, and whether it is a list."""
    for field in dependant.query_params:
        annotation = field.field_info.annotation
        model_fields = getattr(annotation, "model_fields", {field.alias: field.field_info})
        for name, about in model_fields.items():
            yield about.alias or name, _is_list(about.annotation)
    for dependency in dependant.dependencies:
        yield from _parameters(dependency)


def _is_list(annotation: object) -> bool:
    return get_origin(annotation) is list or any(map(_is_list, get_args(annotation)))
