"""The surface that an OpenAPI description offers."""

import math

from support.promises.terms import STEP

_TYPES = {str: "string", int: "integer", bool: "boolean", float: "number", type(None): "null"}
_BOUNDS = {
    "least": ("minimum", "minLength", "minItems"),
    "most": ("maximum", "maxLength", "maxItems"),
}
_OPEN_BOUNDS = {"least": ("exclusiveMinimum", math.inf), "most": ("exclusiveMaximum", -math.inf)}


def surface_of(description):
    reader = _Reader(description["components"]["schemas"])
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            reader.read_operation(f"{method.upper()} {path}", operation)
    return reader.places


class _Reader:
    def __init__(self, schemas):
        self._schemas = schemas
        self.places = {}

    def read_operation(self, route, operation):
        self.places[route] = {}
        self.places[f"{route}{STEP}id {operation['operationId']}"] = {}
        for part in operation.get("parameters", []):
            place = f"{route}{STEP}{part['in']} {part['name']}"
            self._read(place, part["schema"], required=part["required"], output=False)
        for media_type, part in operation.get("requestBody", {}).get("content", {}).items():
            self._read(f"{route}{STEP}{media_type}", part["schema"], required=False, output=False)
        for status, response in operation["responses"].items():
            self.places[f"{route}{STEP}{status}"] = {}
            for media_type, part in response.get("content", {}).items():
                place = f"{route}{STEP}{status}{STEP}{media_type}"
                self._read(place, part.get("schema", {}), required=True, output=True)

    def _read(self, place, schema, *, required, output):
        terms = self.places[place] = {"required": required, "output": output}
        if "default" in schema and not output:
            terms["default"] = schema["default"]
        branches = list(self._branches(schema))
        terms["kinds"] = [kind for branch in branches for kind in _kinds(branch)]
        objects = [branch for branch in branches if "properties" in branch]
        for branch in branches:
            for term, keys in _BOUNDS.items():
                terms.update((term, branch[key]) for key in keys if key in branch)
            for term, (key, inwards) in _OPEN_BOUNDS.items():
                terms |= {term: math.nextafter(branch[key], inwards)} if key in branch else {}
            terms |= {"pattern": branch["pattern"]} if "pattern" in branch else {}
            for key in ("items", "additionalProperties"):
                if isinstance(branch.get(key), dict):
                    self._read(f"{place}{STEP}each", branch[key], required=False, output=output)
        for branch in objects:
            within = f"{place}{STEP}{_tag(branch)}"
            self.places[within] = {
                "output": output,
                "closed": branch.get("additionalProperties") is False,
            }
            for name, field in branch["properties"].items():
                is_required = name in branch.get("required", ())
                self._read(f"{within}{STEP}{name}", field, required=is_required, output=output)

    def _branches(self, schema):
        if "$ref" in schema:
            yield from self._branches(self._schemas[schema["$ref"].rpartition("/")[2]])
        elif options := schema.get("anyOf") or schema.get("oneOf"):
            for option in options:
                yield from self._branches(option)
        else:
            yield schema


def _tag(branch):
    """Generated clients name a class after each schema, so the names are promised too."""
    return f"({branch.get('title', 'form')})"


def _kinds(branch):
    values = [branch["const"]] if "const" in branch else branch.get("enum")
    if values:
        return [f"{_TYPES[type(value)]}={value}" for value in values]
    return [branch["type"]] if "type" in branch else []
