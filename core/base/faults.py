"""Validates documents, and words pydantic's errors alike for requests, files and the library."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput

Fault = Mapping[str, Any]
Schema = TypeVar("Schema", bound=BaseModel)

_FAULTS_SHOWN = 5
_REASONS = {
    "missing": "is required",
    "extra_forbidden": "is not a known field",
    "model_type": "should be an object",
    "model_attributes_type": "should be an object",
    "dict_type": "should be an object",
}


def validated(schema: type[Schema], document: object, whole: str, context: object = None) -> Schema:
    """`whole` names the document, for a fault that lies in no one field."""
    try:
        return schema.model_validate(document, context=context)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)
        raise InvalidInput(_describe(faults, document, whole)) from None


def describe_parameter_faults(faults: Sequence[Fault]) -> str:
    return "; ".join(
        f"the {fault['loc'][0]} parameter {_sentence(str(fault['loc'][1]), fault)}"
        for fault in faults[:_FAULTS_SHOWN]
    )


def _describe(faults: Sequence[Fault], document: object, whole: str) -> str:
    placed = [(_place(fault, document), fault) for fault in faults[: 10 * _FAULTS_SHOWN]]
    sentences = dict.fromkeys(
        _sentence(place or whole, fault)
        for place, fault in placed
        if not _is_wrong_branch(place, fault, placed)
    )
    rest = "; and more" if len(sentences) > _FAULTS_SHOWN else ""
    return "; ".join(list(sentences)[:_FAULTS_SHOWN]) + rest


def _sentence(place: str, fault: Fault) -> str:
    if fault["type"] in _REASONS:
        return f"{place} {_REASONS[fault['type']]}"
    if fault["type"].startswith("union_tag_"):
        tag = fault["ctx"]["discriminator"].strip("'")
        choices = fault["ctx"].get("expected_tags")
        return f"{place}.{tag} " + (f"should be one of {choices}" if choices else "is required")
    message: str = fault["msg"].removeprefix("Value error, ")[:600]
    subject, should, rest = message.partition(" should ")
    if should and " " not in subject:
        return f"{place} should {rest}"
    return f"{place}: {message}"


def _place(fault: Fault, document: object) -> str:
    """Follow the error's path through the document, which drops pydantic's own union tags."""
    place, node, sequence_id = "", document, None
    for depth, step in enumerate(fault["loc"], 1):
        is_missing_field = fault["type"] == "missing" and depth == len(fault["loc"])
        if isinstance(node, list) and isinstance(step, int) and step < len(node):
            place, node = f"{place}[{step}]", node[step]
            if isinstance(node, dict) and isinstance(node.get("id"), str):
                sequence_id = node["id"]
        elif isinstance(node, dict) and (step in node or is_missing_field):
            is_plain = isinstance(step, str) and step.isidentifier() and len(step) <= 40
            place, node = (
                f"{place}.{step}" if is_plain else f"{place}[{quote(str(step))}]",
                node.get(step),
            )
    place = place.removeprefix(".")
    return f"{place} (id {quote(sequence_id)})" if sequence_id else place


def _is_wrong_branch(place: str, fault: Fault, placed: list[tuple[str, Fault]]) -> bool:
    """In a union, "should be a string" is noise if another branch got further with the value."""
    return _is_about_type(fault) and any(
        other_place.startswith((f"{place}.", f"{place}["))
        or (other_place == place and not _is_about_type(other))
        for other_place, other in placed
    )


def _is_about_type(fault: Fault) -> bool:
    return str(fault["type"]).endswith("_type")
