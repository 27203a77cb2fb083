"""The parts of the OpenAPI description that FastAPI cannot infer."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from trellis_hmm.app.http.forms import FILES_FIELD
from trellis_hmm.app.http.problems import MEDIA_TYPE, Problem
from trellis_hmm.core.registry.jobs.results import RESULTS

Json = dict[str, Any]

_REF = "#/components/schemas/{model}"
BINARY = {"type": "string", "format": "binary"}


def request_body(
    schema: type[BaseModel] | None, form_fields: Mapping[str, str] | None, *, bare_file: bool
) -> Json:
    content: Json = {}
    if schema:
        content["application/json"] = {"schema": schema.model_json_schema(ref_template=_REF)}
    if form_fields is not None:
        properties = {FILES_FIELD: {"type": "array", "items": BINARY, "minItems": 1}} | {
            name: {"type": "string", "description": description, "default": ""}
            for name, description in form_fields.items()
        }
        form = {"type": "object", "properties": properties, "required": [FILES_FIELD]}
        content["multipart/form-data"] = {"schema": form | {"additionalProperties": False}}
    if bare_file:
        content["application/octet-stream"] = {"schema": BINARY}
    return {"requestBody": {"required": True, "content": content}}


def also_answers(*media_types: str) -> dict[int | str, Json]:
    """For a route's `responses`: what it may send besides JSON."""
    return {200: {"content": {media_type: {"schema": BINARY} for media_type in media_types}}}


def complete(description: Json) -> Json:
    """Add the schemas of request bodies and job results, and declare the errors as problems."""
    schemas = description["components"]["schemas"]
    schemas["Problem"] = Problem.model_json_schema()
    results = [_define(schemas, result.model_json_schema(ref_template=_REF)) for result in RESULTS]
    schemas["Job"]["properties"]["result"]["anyOf"] = [*results, {"type": "null"}]
    for fastapi_error in ("HTTPValidationError", "ValidationError"):
        schemas.pop(fastapi_error, None)
    description["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    description["security"] = [{"key": []}, {}]  # A server on loopback may have no keys.
    problem = {MEDIA_TYPE: {"schema": {"$ref": _REF.format(model="Problem")}}}
    for path in description["paths"].values():
        for operation in path.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= {
                "4XX": {"description": "The request cannot be met", "content": problem},
                "503": {"description": "Not possible now; try again", "content": problem},
            }
            if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
                body["schema"] = _define(schemas, body["schema"])
    return description


def _define(schemas: Json, schema: Json) -> Json:
    """Move a schema and its parts to the components, and return a reference to it."""
    for name, part in [*schema.pop("$defs", {}).items(), (schema["title"], schema)]:
        schemas.setdefault(name, part)
    return {"$ref": _REF.format(model=schema["title"])}
