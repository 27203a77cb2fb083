"""The named recipes, and how a request becomes a complete recipe."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, Discriminator, Tag

from trellis_hmm.core.audio.kinds import AnyFrontEnd
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.model import check_state_names
from trellis_hmm.core.hmm.topology import CustomTopology
from trellis_hmm.core.training.recipes.recipe import Recipe, StateSelection, kind_of_recipe


class Preset(NamedTuple):
    description: str
    recipe: Recipe


_SHARED = {"states": 10, "frames_per_gaussian": 8, "pseudo_count": 0.1, "calibration_folds": 3}
_ALIGN: dict[str, Any] = {"method": "bw", "iterations": 8}
_SHRINK: dict[str, Any] = {"method": "shrink"}
_SPLIT = [_ALIGN, {"method": "split", "components": 8}, {"method": "bw", "iterations": 4}, _SHRINK]
_FLAT = _ALIGN | {"iterations": 12}  # A flat start has the boundaries to find as well.
_TIE: dict[str, Any] = {"method": "tie"}
_TUNE: dict[str, Any] = {"method": "tune", "share": 0.12, "frames": 30_000}
_LDA: dict[str, Any] = {"method": "lda", "context": 4, "dimension": 32}
_FMLLR: dict[str, Any] = {"method": "fmllr"}
_BOOST = {"method": "boosting", "iterations": 3, "rounds": 2, "round_components": 4}


def _bw(iterations: int) -> dict[str, Any]:
    return _ALIGN | {"iterations": iterations}


def _grown(components: int) -> list[dict[str, Any]]:
    return [{"method": "bml", "components": components}, _bw(1)]


def _preset(description: str, steps: list[dict[str, Any]], **options: Any) -> Preset:
    return Preset(description, Recipe.model_validate(_SHARED | options | {"steps": steps}))


def _emotion(description: str, front_end: dict[str, Any], back_end: str, **options: Any) -> Preset:
    """The back end labels and calibrates; the small HMMs only serve `score` and `decode`."""
    small = {"states": 3, "topology": "ergodic", "components": 4, "calibration_folds": 0}
    steps: list[dict[str, Any]] = [_bw(4), {"method": back_end}]
    return _preset(description, steps, front_end=front_end, priors="uniform", **small, **options)


def _speakers(description: str, background: list[dict[str, Any]], **options: Any) -> Preset:
    steps = [*background, {"method": "enrol"}]
    return _preset(description, steps, variance_floor={"relative": 0.1}, **options)


def _speech(description: str, steps: list[dict[str, Any]], states: int) -> Preset:
    # Silence is not trimmed, because the pause model learns from it.
    front_end = {"cepstra": 12, "pitch": "none", "trim_silence": False}
    return _preset(
        description,
        [{"method": "cmvn"}, _FLAT, *steps, _SHRINK, _TUNE, _bw(2), _SHRINK],
        states=states,
        speech={},
        front_end=front_end,
        calibration_folds=0,
        frames_per_gaussian=20,
    )


def _bml(first_weights: str, partial_em: bool, global_em: bool) -> Preset:
    kinds = {"partial": partial_em, "global": global_em}
    passes = " and ".join(kind for kind, is_used in kinds.items() if is_used)
    step = {"method": "bml", "components": 8, "first_weights": first_weights}
    step |= {"partial_em": 2 if partial_em else 0, "global_em": None if global_em else 0}
    description = f"Boosted mixture learning to 8 Gaussians: {first_weights} weights, {passes} EM."
    return _preset(description, [_ALIGN, step, _SHRINK])


PRESETS: Mapping[str, Preset] = {
    "bw": _preset("Baum-Welch on 8 Gaussians a state.", [{"method": "bw"}, _SHRINK], components=8),
    "split": _preset("Baum-Welch, with mixtures split up to 8 Gaussians.", _SPLIT),
    "boosting": _preset(
        "Boosting Baum-Welch: 2 rounds of 4 Gaussians, which Baum-Welch then fits together.",
        [_ALIGN, _BOOST | {"alpha": 0.1, "passes": 4}, _bw(8), _SHRINK],
    ),
    "bml": _preset(
        "Boosted mixture learning to 8 Gaussians as in `bml5`, and then Baum-Welch.",
        [_ALIGN, {"method": "bml", "components": 8}, _bw(8), _SHRINK],
    ),
    "bml1": _bml("plain", partial_em=True, global_em=False),
    "bml2": _bml("plain", partial_em=True, global_em=True),
    "bml3": _bml("decay", partial_em=True, global_em=False),
    "bml4": _bml("decay", partial_em=False, global_em=True),
    "bml5": _bml("decay", partial_em=True, global_em=True),
    "bml6": _bml("sampling", partial_em=True, global_em=True),
    "ebw": _preset(
        "`split`, then discriminative training by Extended Baum-Welch.",
        [*_SPLIT, {"method": "ebw", "rule": "modified"}],
    ),
    "regimes": _preset(
        "Recurring states in unlabelled series: ergodic, with one Gaussian in a state, from the "
        "best of many starts to convergence.",
        [{"method": "bw", "iterations": 1000, "tolerance": 1e-7}],
        states=2,
        topology="ergodic",
        pseudo_count=1e-6,  # It moves no estimate, but leaves nothing impossible.
        calibration_folds=0,
    ),
    "supervised": _preset(
        "From the known states of all frames or some: ergodic, with one Gaussian in a state.",
        [{"method": "bw", "iterations": 200, "tolerance": 1e-6}],
        states=2,
        known_states=True,
        topology="ergodic",
        calibration_folds=0,
    ),
    "adapt": _preset(
        "Adapts a base model to a new speaker or microphone: MLLR, then MAP.",
        [{"method": "mllr"}, {"method": "map"}],
        calibration_folds=0,
    ),
    "speaker": _speakers(
        "Identifies and verifies speakers whatever they say: MAP from a background mixture.",
        [_bw(10)],
        states=1,
        components=32,
    ),
    "speaker-phrase": _speakers(
        "The same for one fixed phrase, from a left-right background.",
        [_bw(10)],
        states=5,
        components=4,
    ),
    "enrol": _speakers("Adds speakers to a base model that has a background.", []),
    "connected": _speech(
        "Connected speech from transcripts: whole words, or the phones of `speech.lexicon`.",
        [*_grown(12), _bw(1)],
        states=10,
    ),
    "triphones": _speech(
        "Connected speech through `speech.lexicon`: tied triphones, grown by BML.",
        [*_grown(4), _TIE, _bw(2), *_grown(8), _bw(1)],
        states=3,
    ),
    "sat": _speech(
        "Tied triphones on LDA and MLLT features, with speaker-adapted training by fMLLR. It "
        "recognises and aligns in two passes. Needs `speech.lexicon`.",
        [
            *(*_grown(4), _TIE, _bw(2), *_grown(4)),
            *(_LDA, _bw(1), _TIE, _bw(1), {"method": "mllt"}, _bw(1)),
            *(_FMLLR, _bw(1), _FMLLR, _bw(1), _TIE, _bw(1), *_grown(8), _FMLLR, _bw(1)),
        ],
        states=3,
    ),
    "emotion": _emotion(
        "For voices it has never heard: Fisher vectors of the spectrum, the voice and its "
        "contours, and statistics of the whole utterance, into a ridge classifier.",
        {"voicing": True},
        "fisher",
        speeds=[0.92, 1.08],
    ),
    "emotion-neural": _emotion(
        "Every layer of a pretrained speech encoder, into a ridge classifier. Needs the `neural` "
        "extra.",
        {"kind": "neural"},
        "pooled",
    ),
}


def as_recipe(spec: str | Recipe) -> Recipe:
    """With only the keys that the user set."""
    return Recipe(preset=spec) if isinstance(spec, str) else spec


def expand(spec: str | Recipe) -> Recipe:
    """The recipe with its preset filled in. `chosen` tells which keys the user set."""
    given = as_recipe(spec)
    if isinstance(given, StateSelection):  # Checks and estimates go by the largest.
        if given.state_names:
            raise InvalidInput("state_names need one number of states, not a list")
        given = given.with_states(max(given.states))
    recipe = given
    if given.preset is not None:
        if given.preset not in PRESETS:
            raise InvalidInput(
                f"there is no preset {given.preset!r}; the presets are {', '.join(PRESETS)}"
            )
        recipe = _override(PRESETS[given.preset].recipe, given)
    if isinstance(recipe.topology, CustomTopology):
        recipe = recipe.model_copy(update={"states": len(recipe.topology.transitions)})
    elif recipe.state_names and "states" not in given.model_fields_set:
        recipe = recipe.model_copy(update={"states": len(recipe.state_names)})
    if recipe.state_names is not None:
        check_state_names(recipe.state_names, recipe.states, "state_names")
    return recipe


def chosen(spec: str | Recipe) -> set[str]:
    """The keys that the user set, as opposed to a preset or a default."""
    return set() if isinstance(spec, str) else spec.model_fields_set


def _override(preset: Recipe, given: Recipe) -> Recipe:
    changes = {key: getattr(given, key) for key in given.model_fields_set}
    if "steps" in changes:
        changes.setdefault("calibration_folds", 0)  # Whoever lists the steps gets no others.
    if "front_end" in changes and _means_same_kind(given.front_end, preset.front_end):
        settings = {key: getattr(given.front_end, key) for key in given.front_end.model_fields_set}
        changes["front_end"] = preset.front_end.model_validate(dict(preset.front_end) | settings)
    return preset.model_copy(update=changes)


def _means_same_kind(given: AnyFrontEnd, preset: AnyFrontEnd) -> bool:
    """Settings that name no kind, and that the preset's front end has too, adjust that one."""
    keys = given.model_fields_set
    return given.kind == preset.kind or (
        "kind" not in keys and keys <= set(type(preset).model_fields)
    )


def _known(spec: str | Recipe) -> str | Recipe:
    expand(spec)
    return spec


def _tag(spec: object) -> str:
    if isinstance(spec, str):
        return "name"
    return "object" if kind_of_recipe(spec) is Recipe else "selection"


RecipeSpec = Annotated[
    Annotated[str, Tag("name")]
    | Annotated[Recipe, Tag("object")]
    | Annotated[StateSelection, Tag("selection")],
    Discriminator(_tag),
    AfterValidator(_known),
]
"""A preset's name, or a recipe, which may itself name a preset."""
