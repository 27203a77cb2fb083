"""A stored recipe in brief. It may come from an imported card, so its shape is not trusted."""

from typing import NamedTuple

from trellis_hmm.core.registry.language.references import is_reference
from trellis_hmm.core.registry.storage.tables import Document

_METHODS = {
    "bw": "Baum-Welch",
    "viterbi": "Viterbi training",
    "split": "Mixture splitting",
    "boosting": "Boosting Baum-Welch",
    "bml": "Boosted mixture learning",
    "shrink": "Covariance shrinkage",
    "ebw": "Extended Baum-Welch",
    "map": "MAP adaptation",
    "mllr": "MLLR adaptation",
    "enrol": "Enrolment",
    "metrics": "Fitting the metrics",
    "tie": "Triphone state tying",
    "fisher": "Fisher vector back end",
    "pooled": "Pooled encoder back end",
}


class Step(NamedTuple):
    title: str
    options: Document


def method_title(method: object) -> str:
    return _METHODS.get(str(method), str(method))


def steps_of(recipe: Document) -> list[Step]:
    steps = recipe.get("steps")
    return [
        Step(
            method_title(step.get("method")),
            {key: value for key, value in step.items() if key != "method" and value is not None},
        )
        for step in (steps if isinstance(steps, list) else [])
        if isinstance(step, dict)
    ]


def recipe_name(spec: str | Document) -> str:
    """For a recipe as a request gave it."""
    return spec if isinstance(spec, str) else spec.get("name") or spec.get("preset") or "custom"


def speech_file(recipe: Document | None, key: str) -> str | None:
    """The ref of the lexicon or the language model, if the recipe names one."""
    speech = (recipe or {}).get("speech")
    value = speech.get(key) if isinstance(speech, dict) else None
    return value if isinstance(value, str) and is_reference(value) else None


def flattened(value: object, path: str = "") -> dict[str, object]:
    """Nested settings under names such as `steps[0].iterations`."""
    if isinstance(value, dict):
        parts = {f"{path}.{key}".removeprefix("."): part for key, part in value.items()}
    elif isinstance(value, list) and any(isinstance(part, dict) for part in value):
        parts = {f"{path}[{index}]": part for index, part in enumerate(value)}
    else:
        return {} if value is None else {path: value}
    return {key: leaf for at, part in parts.items() for key, leaf in flattened(part, at).items()}


FILTERS = (method_title, steps_of, recipe_name, speech_file)
