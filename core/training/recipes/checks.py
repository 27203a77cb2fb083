"""Refuses a training that makes no sense, from what is known before any data is loaded."""

from collections.abc import Sequence
from typing import Literal

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.audio.neural import Neural
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.corpus import alphabet_of
from trellis_hmm.core.data.examples import Kind
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.emissions.prior import GAUSSIAN_PARAMETERS
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.inventory import Inventory
from trellis_hmm.core.speech.recogniser import SpeechOptions
from trellis_hmm.core.training.recipes.presets import RecipeSpec, chosen, expand
from trellis_hmm.core.training.recipes.recipe import (
    Recipe,
    StateSelection,
    is_connected,
    unit_states,
)
from trellis_hmm.core.training.recipes.supervision import state_names_for
from trellis_hmm.core.training.steps.back_ends import Pooled
from trellis_hmm.core.training.steps.cmvn import SpeakerNormalisation
from trellis_hmm.core.training.steps.step import Situation
from trellis_hmm.core.training.vocabulary import (
    first_inventory,
    language_model,
    spoken_words,
    transcript_of,
)

LIGHTEST, HEAVIEST = 1e-12, 1e12
_FIXED_IN_RECOGNISERS = (
    "topology",
    "skips",
    "components",
    "restarts",
    "candidates",
    "state_names",
    "calibration_folds",
)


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
    _check_names(recipe, chosen(spec), entries, base, limits)
    _check_front_end(recipe, base.front_end if base else recipe.front_end, kind)
    units: Literal["words", "phones"] | None = None
    if is_connected(recipe, base):
        if isinstance(spec, StateSelection):
            raise InvalidInput("recipe: connected speech takes one number of states, not a list")
        inventory = _check_connected(recipe, chosen(spec), kind, entries, base)
        limits.check("states", sum(map(len, inventory.units.values())), "all the units together")
        units = "phones" if inventory.has_phones else "words"
    elif base is not None:
        _check_base(base, kind, labels, enrols=recipe.enrolment is not None)
    if recipe.enrolment is not None and not labels and not units:
        raise InvalidInput(
            "recipe: enrol needs labels, which name the speakers, and there are none"
        )

    family = type(base.emissions) if base else recipe.family(kind == "symbols")
    constraint = _check_constraints(
        recipe, family, has_base=base is not None, is_speech=bool(units)
    )
    size = 1 if base or units else recipe.components
    situation = Situation(family, size, base is not None, labels, units, constraint)
    for index, step in enumerate(recipe.steps):
        if objection := step.objection(situation):
            raise InvalidInput(f"recipe step {index} ({step.method}) {objection}")
        is_trained = situation.is_trained or not isinstance(step, SpeakerNormalisation)
        situation = situation._replace(
            components=step.size_after(situation.components), is_trained=is_trained
        )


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
            + ("; for columns of symbols, give a list" if kind == "frames" else "")
        )
    if not family.is_mixture and (
        recipe.covariance != "diag" or ("components" in keys and recipe.components > 1)
    ):
        held = "the data is symbols" if kind == "symbols" else f"the states are {family.family}"
        raise InvalidInput(f"recipe: components and covariance describe Gaussians, but {held}")
    if kind == "audio" and not family.is_mixture:
        raise InvalidInput(f"recipe: audio needs gaussian states, not {family.family} ones")
    if kind != "symbols" and recipe.symbols is not None:
        raise InvalidInput(f"recipe: symbols sizes a discrete model, but the data set holds {kind}")
    if (recipe.deltas or recipe.standardise) and (kind != "frames" or not family.is_mixture):
        held = f"the states are {family.family}" if kind == "frames" else f"the data is {kind}"
        raise InvalidInput(f"recipe: deltas and standardise are for Gaussian frames, but {held}")
    if kind != "audio" and "speeds" in keys and recipe.speeds:
        raise InvalidInput(f"recipe: speeds apply to audio, but the data set holds {kind}")


def _check_constraints(
    recipe: Recipe, family: type[Emissions], *, has_base: bool, is_speech: bool
) -> str | None:
    """Return the first of those on the emissions, which not every step can keep."""
    prior = recipe.emission_prior
    of_gaussians = [f"fixed {name}" for name in recipe.fixed if name in GAUSSIAN_PARAMETERS]
    if of_gaussians and not family.is_mixture:
        raise InvalidInput(
            f"recipe: {family.family} states have no {of_gaussians[0]}; fix `emissions` instead"
        )
    if prior and (prior.means or prior.variances) and not family.is_mixture:
        raise InvalidInput(
            f"recipe: emission_prior takes only frames, as the states are {family.family}"
        )
    found = [
        *([f"{family.constraint} covariances"] if family.constraint and not has_base else []),
        *of_gaussians,
        *(["fixed emissions"] if "emissions" in recipe.fixed else []),
        *(["an emission_prior"] if prior else []),
    ]
    if is_speech and (found or recipe.fixed or recipe.transition_prior):
        raise InvalidInput(
            "recipe: connected speech has no tied or spherical covariances, fixed or priors"
        )
    return found[0] if found else None


def _check_names(
    recipe: Recipe, keys: set[str], entries: Sequence[Entry], base: Model | None, limits: Limits
) -> None:
    """Of symbols, and of known states."""
    if alphabet := alphabet_of(entries):
        limits.check("symbols", len(alphabet), "the data set")
        if base is None and recipe.symbols not in (None, len(alphabet)):
            raise InvalidInput(
                f"recipe: symbols is {recipe.symbols}, but the data names {len(alphabet):,}"
            )
    if recipe.known_states:
        limits.check("states", len(state_names_for(recipe, keys, entries, base)), "the data set")
        has_rivals = any(step.needs_rivals for step in recipe.steps)
        if has_rivals or recipe.enrolment is not None or is_connected(recipe, base):
            raise InvalidInput(
                "recipe: known_states does not go with connected speech, with enrol, or with "
                "steps that set labels against each other"
            )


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
        advice = ". To add them, use the preset enrol" if base.ubm else ""
        raise InvalidInput(
            f"the data set has labels that the base model lacks: {named(unknown)}; "
            f"the model has {named(base.labels)}{advice}"
        )
    if not labels and len(base.classes) > 1:
        raise InvalidInput(
            f"the data set has no labels, but the base model has {named(base.labels)}"
        )


def _check_connected(
    recipe: Recipe,
    keys: set[str],
    kind: Kind,
    entries: Sequence[Entry],
    base: Model | None,
) -> Inventory:
    if kind == "symbols":
        raise InvalidInput("connected speech needs audio or frames, but the data set holds symbols")
    if not recipe.family(False).is_mixture:
        raise InvalidInput(f"recipe: a recogniser has Gaussian states, not {recipe.emissions} ones")
    if base is not None and base.speech is None:
        raise InvalidInput(
            "the base model labels whole sequences, so it cannot become a recogniser"
        )
    if base is not None and kind == "audio" and base.front_end is None:
        raise InvalidInput("the base model takes frames, but the data set holds audio")
    for key in _FIXED_IN_RECOGNISERS:
        if key in keys and getattr(recipe, key) != getattr(Recipe(), key):
            raise InvalidInput(
                f"recipe: {key} does not apply to connected speech, whose units are left-right "
                "and start flat with one Gaussian; split and bml grow them"
            )
    if not (spoken := [e for e in entries if transcript_of(e) and e.description.weight]):
        raise InvalidInput("connected speech is trained on transcripts, and no sequence has one")
    options, known = recipe.speech or SpeechOptions(), base.speech if base else None
    size = unit_states(recipe, keys)
    inventory = first_inventory(options, spoken, size, known.inventory if known else None, [])
    words = spoken_words(spoken, inventory)
    if options.language_model is not None:
        language_model(options, inventory.lexicon, words, [])
    return inventory
