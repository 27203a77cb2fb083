"""Refuses a training that makes no sense, from what is known before any data is loaded."""

from collections.abc import Sequence

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.audio.neural import Neural
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.examples import Kind
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.recipes.connected import check_connected, is_connected
from trellis_hmm.core.training.recipes.presets import RecipeSpec, chosen, expand
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.steps.back_ends import Pooled

LIGHTEST, HEAVIEST = 1e-12, 1e12


def check_training(
    spec: RecipeSpec,
    kind: Kind,
    entries: Sequence[Entry],
    *,
    base: Model | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> None:
    recipe = expand(spec)
    labels = _check_entries(entries)
    limits.check("labels", len(labels), "the data set")
    limits.check("states", recipe.states, "recipe")
    limits.check("components", recipe.final_components, "recipe")
    limits.check("symbols", recipe.symbols or 0, "recipe")
    _check_kind(recipe, chosen(spec), kind)
    if is_connected(recipe, base):
        _check_front_end(recipe, base.front_end if base else recipe.front_end, kind)
        check_connected(recipe, chosen(spec), kind, entries, base, limits)
        return
    if base is not None:
        _check_base(base, kind, labels, enrols=recipe.enrolment is not None)
    if recipe.enrolment is not None and not labels:
        raise InvalidInput(
            "recipe: enrol needs labels, which name the speakers, and there are none"
        )
    _check_front_end(recipe, base.front_end if base else recipe.front_end, kind)

    family = type(base.emissions) if base else recipe.family(kind == "symbols")
    size = 1 if base else recipe.components
    for index, step in enumerate(recipe.steps):
        place = f"recipe step {index} ({step.method})"
        if step.needs_gaussians and family is not GaussianMixtures:
            held = (
                "the data set holds symbols" if kind == "symbols" else f"they are {family.family}"
            )
            raise InvalidInput(f"{place} trains Gaussians, but {held}")
        if step.adapts and index == 0 and base is None:
            raise InvalidInput(f"{place} needs a trained model: give a base, or a step before it")
        if step.needs_rivals and len(labels) < 2:
            raise InvalidInput(
                f"{place} needs two or more labels to tell apart, but the data has "
                f"{'only ' + named(labels) if labels else 'no labels'}"
            )
        if objection := step.objection(size):
            raise InvalidInput(f"{place}: {objection}")
        size = step.size_after(size)


def _check_entries(entries: Sequence[Entry]) -> list[str]:
    """Return the labels that have data."""
    if not entries:
        raise InvalidInput("there are no sequences to train on")
    descriptions = [entry.description for entry in entries if entry.description.weight != 0]
    if not descriptions:
        raise InvalidInput("every sequence has weight 0")
    for description in descriptions:
        if not LIGHTEST <= description.weight <= HEAVIEST:
            raise InvalidInput(
                f"sequence {description.id!r} has weight {description.weight:g}; "
                f"a weight is 0, or from {LIGHTEST:g} to {HEAVIEST:g}"
            )
    return sorted({item.label for item in descriptions if item.label is not None})


def _check_kind(recipe: Recipe, keys: set[str], kind: Kind) -> None:
    family = recipe.family(kind == "symbols")
    if family.takes_symbols != (kind == "symbols"):
        takes = "symbols" if family.takes_symbols else "frames"
        raise InvalidInput(
            f"recipe: {family.family} states emit {takes}, but the data set holds {kind}"
        )
    if kind == "symbols":
        if recipe.covariance == "full" or ("components" in keys and recipe.components > 1):
            raise InvalidInput(
                "recipe: components and covariance describe Gaussians, but the data is symbols"
            )
    elif recipe.symbols is not None:
        raise InvalidInput(f"recipe: symbols sizes a discrete model, but the data set holds {kind}")
    if kind != "audio" and "speeds" in keys and recipe.speeds:
        raise InvalidInput(f"recipe: speeds apply to audio, but the data set holds {kind}")


def _check_front_end(recipe: Recipe, front_end: FrontEnd | None, kind: Kind) -> None:
    if isinstance(recipe.back_end, Pooled) and not (
        kind == "audio" and isinstance(front_end, Neural)
    ):
        lack = "the front end is not neural" if kind == "audio" else f"the data set holds {kind}"
        raise InvalidInput(
            f"recipe: the pooled step needs audio and a neural front end, but {lack}"
        )
    if front_end is not None and kind == "audio":
        front_end.check_available()


def _check_base(base: Model, kind: Kind, labels: list[str], *, enrols: bool) -> None:
    takes = base.summary.input
    if kind != takes and (kind, takes) != ("frames", "audio"):
        raise InvalidInput(f"the base model takes {takes}, but the data set holds {kind}")
    if enrols:
        if base.ubm is None and len(base.classes) > 1:
            raise InvalidInput(
                "enrol needs a base with a background model, or with a single HMM to serve as one"
            )
        return
    if unknown := [label for label in labels if label not in base.classes]:
        raise InvalidInput(
            f"the data set has labels that the base model lacks: {named(unknown)}; "
            f"the model has {named(base.labels)}"
            + ". To add them, use the preset enrol"
            * (base.ubm is not None)
        )
    if not labels and len(base.classes) > 1:
        raise InvalidInput(
            f"the data set has no labels, but the base model has {named(base.labels)}"
        )
