"""Short names that tell recipes apart in an evaluation."""

import json
from collections import Counter
from collections.abc import Sequence

from trellis_hmm.core.training.recipes.presets import RecipeSpec


def distinct_names(specs: Sequence[RecipeSpec]) -> list[str]:
    names = [_name(spec) for spec in specs]
    counts = Counter(names)
    return [
        name if counts[name] == 1 else f"{name} #{index + 1}" for index, name in enumerate(names)
    ]


def _name(spec: RecipeSpec) -> str:
    """Such as `bw(states=5)` or `bw+bml(components=4)`."""
    if isinstance(spec, str):
        return spec
    if spec.name is not None:
        return spec.name
    given = spec.model_dump(mode="json", exclude_unset=True, exclude={"preset", "name", "steps"})
    if spec.preset is not None and "steps" not in spec.model_fields_set:
        return spec.preset + _options(given)
    steps = "+".join(
        step.method + _options(step.model_dump(mode="json", exclude_unset=True, exclude={"method"}))
        for step in spec.steps
    )
    return f"{steps} {_options(given)}".strip()


def _options(options: dict[str, object]) -> str:
    texts = {key: json.dumps(value).replace('"', "") for key, value in options.items()}
    shown = [f"{key}={text if len(text) <= 40 else '…'}" for key, text in texts.items()]
    return f"({', '.join(shown)})" if shown else ""
