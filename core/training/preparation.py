"""The state that a training starts from: the data by label, and a recipe fitted to it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.audio.kinds import AnyFrontEnd
from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.limits import DEFAULT_LIMITS
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.threads import thread_count
from trellis_hmm.core.base.wording import counted, named, quote
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Names
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.families import constrained, supports_of
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.mixtures import as_mixtures
from trellis_hmm.core.emissions.prior import EmissionPrior
from trellis_hmm.core.emissions.support import ANY_NUMBER, check_support
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.batches import CELL_BYTES, MOST_SHARDS
from trellis_hmm.core.hmm.forward_backward import KEPT_RESPONSIBILITY_BYTES
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.model.model import UNLABELLED, Model
from trellis_hmm.core.training.outliers import describe_outliers
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.state import TrainingState, by_label, labelled
from trellis_hmm.core.training.task import TrainingSettings

_FRAMES_PER_STATE = 10  # A preset wants at least this many from its poorest label.
_EVERYONE = "background"
KEPT_FROM_BASE = {
    "states",
    "topology",
    "skips",
    "exit",
    "emissions",
    "covariance",
    "components",
    "front_end",
    "standardise",
    "deltas",
}


class FitRequest(NamedTuple):
    recipe: Recipe  # expanded
    keys: set[str]  # those of the recipe that the user set
    corpus: Corpus  # after the base's transforms
    front_end: AnyFrontEnd | None
    base: Model | None
    seed: int
    columns: Names | None = None  # for messages


def prepare_labels(request: FitRequest, warnings: list[str]) -> tuple[TrainingState, Recipe]:
    """Without a base there are no models yet. For `enrol`, one model of everyone comes first."""
    recipe, keys, everything, _, base, *_ = request
    corpus, models = everything.canonical(), dict(base.classes) if base else {}
    given, kept = ({entry.description.label for entry in c.entries} for c in (everything, corpus))
    if recipe.enrolment is not None:
        labels = [_EVERYONE] * len(corpus)
    elif kept == {None}:
        labels = [base.labels[0] if base else UNLABELLED] * len(corpus)
    else:
        corpus, labels = labelled(corpus, warnings)
    if weightless := sorted(given - kept - {None}, key=str):
        warnings.append(f"left out labels whose sequences all have weight 0: {named(weightless)}")
    data, label_weights = by_label(corpus, labels)
    if base is None:
        recipe = _fitted_to_data(recipe, keys, data, warnings)
    elif recipe.enrolment is None and (absent := [k for k in models if k not in data]):
        warnings.append(f"the base model has labels with no data here: {named(absent)}")
    recipe = _with_floor_decided(recipe, request, is_unlabelled=kept == {None})
    state = first_state(request._replace(recipe=recipe), data, label_weights, models, warnings)
    return replace(state, priors=_priors(recipe, state, base)), recipe


def first_state(
    request: FitRequest,
    data: dict[str, Corpus],
    label_weights: dict[str, float],
    models: Mapping[str, GraphModel],
    warnings: list[str],
) -> TrainingState:
    """`models` are the base's, if there is one."""
    recipe, keys, corpus, front_end, base, seed, columns = request
    if base and (ignored := sorted(keys & KEPT_FROM_BASE)):
        warnings.append(
            f"the base model decides these, so the recipe's are unused: {named(ignored)}"
        )
    is_discrete = corpus.sequences.is_discrete
    n_symbols = _alphabet_size(recipe, base, data) if is_discrete else 0
    _require_memory(recipe, base, data, n_symbols)
    family = type(base.emissions) if base else recipe.family(is_discrete)
    _check_columns(recipe, base, data, columns)
    if family.is_mixture and front_end is None:  # A front end's features are bounded.
        warnings += describe_outliers(data.values())

    pooled = Sequences.join([group.sequences for group in data.values()])
    floor = Floor.fit(pooled, recipe.variance_floor, _variances_in_use(models))
    settings = TrainingSettings(
        floor,
        recipe.pseudo_count,
        recipe.is_full,
        n_symbols,
        frames_per_gaussian=recipe.frames_per_gaussian,
        floor_options=recipe.variance_floor,
        beam=recipe.beam or math.inf,
        seed=seed,
        prior=recipe.emission_prior or EmissionPrior(),
        fixed=tuple(recipe.fixed),
        transition_prior=recipe.transition_prior,
    )
    if base and family.constraint and not all(s.keeps_constraints for s in recipe.hmm_steps):
        warnings.append(f"the base model's covariances are no longer {family.constraint}")
        models = {k: m.with_emissions(constrained(m.emissions, None)) for k, m in models.items()}
    if not (is_discrete or family.is_mixture):
        # Of all the stored frames: these are the data's shape, which a fold must not change.
        settings = replace(
            settings,
            families=tuple(recipe.emissions) if isinstance(recipe.emissions, list) else (),
            largest=np.fmax.reduce(pooled.values, initial=0).clip(max=DEFAULT_LIMITS.symbols - 1),
        )
    if floor.is_constant.any():  # Labels without data must be blind to those columns too.
        models = {
            k: model.with_emissions(model.emissions.tidied(settings)) for k, model in models.items()
        }
    state = TrainingState(data, label_weights, settings, models, {}, front_end)
    return (
        replace(state, transforms=base.transforms, ubm=base.ubm, metrics=base.metrics)
        if base
        else state
    )


def _check_columns(
    recipe: Recipe, base: Model | None, corpora: dict[str, Corpus], columns: Names | None
) -> None:
    """That there is a family for each column, and no value outside its range."""
    supports = base.emissions.supports if base else supports_of(recipe.emissions)
    values = next(iter(corpora.values())).sequences.values
    width = 1 if values.ndim == 1 else values.shape[1]
    if base is None and isinstance(recipe.emissions, list) and len(supports) != width:
        raise InvalidInput(
            f"recipe: emissions has a family for {counted(len(supports), 'column')}, "
            f"but the data has {width:,}" + (f": {named(columns)}" if columns else "")
        )
    if values.ndim == 1 or set(supports) <= {ANY_NUMBER}:
        return
    for corpus in corpora.values():
        for name, frames in zip(corpus.ids, corpus.sequences, strict=True):
            check_support(supports, frames, f"sequence {quote(name)}", columns)


def _variances_in_use(models: Mapping[str, GraphModel]) -> Floats | float:
    """Of each column in a base model; 0 for one in which all its Gaussians agree."""
    parts = [as_mixtures(m.emissions) for m in models.values() if m.emissions.covariance_type]
    if not parts:
        return 0.0
    means, variances = (
        np.concatenate([getattr(p, key) for p in parts]) for key in ("means", "variances")
    )
    within = variances.mean(axis=0)
    return np.where(means.var(axis=0) > 1e-10 * within, within + means.var(axis=0), 0.0)


def _priors(recipe: Recipe, state: TrainingState, base: Model | None) -> dict[str, float]:
    labels = list(state.models or state.data)
    if recipe.priors == "uniform" or recipe.enrolment is not None:
        return dict.fromkeys(labels, 1 / len(labels))
    if base is not None and (len(state.data) < len(labels) or recipe.only_adapts):
        return dict(base.priors)
    masses = [
        state.label_weights[label] * state.data[label].sequences.weights.sum() for label in labels
    ]
    return {label: float(mass / sum(masses)) for label, mass in zip(labels, masses, strict=True)}


def _fitted_to_data(
    recipe: Recipe, keys: set[str], corpora: dict[str, Corpus], warnings: list[str]
) -> Recipe:
    """Give a preset fewer states where the data is short. What the user set stays as it is."""
    if (
        recipe.preset is None
        or keys & {"states", "state_names"}
        or not isinstance(recipe.topology, str)
    ):
        return recipe
    groups = [corpus.sequences for corpus in corpora.values()]
    typical = min(int(np.median(sequences.lengths)) for sequences in groups)
    fewest = min(sequences.n_frames for sequences in groups)
    states = min(recipe.states, fewest // _FRAMES_PER_STATE)
    if recipe.topology == "left-right":
        states = min(states, typical // 2)
        if recipe.exit:
            states = min(states, *(int(sequences.lengths.min()) for sequences in groups))
    if (states := max(states, 1)) < recipe.states:
        warnings.append(
            f"preset {recipe.preset!r} uses {counted(states, 'state')} instead of {recipe.states}: "
            f"one label's typical sequence has {counted(typical, 'frame')}, and the smallest "
            f"label has {fewest:,} in all"
        )
    return recipe.model_copy(update={"states": states})


def _with_floor_decided(recipe: Recipe, request: FitRequest, is_unlabelled: bool) -> Recipe:
    """A classifier of speech gains from a high floor. A search for states is blinded by one."""
    floor = recipe.variance_floor
    is_stated = floor.local is not None or "relative" in floor.model_fields_set
    seeks_states = is_unlabelled or recipe.topology != "left-right"
    if is_stated or not seeks_states or request.front_end or recipe.back_end:
        return recipe
    return recipe.model_copy(update={"variance_floor": floor.model_copy(update={"local": True})})


def _alphabet_size(recipe: Recipe, base: Model | None, corpora: dict[str, Corpus]) -> int:
    fixed = base.summary.n_symbols if base else recipe.symbols
    largest, holder = max(
        (int(symbols.max()), entry.description.id)
        for corpus in corpora.values()
        for entry, symbols in zip(corpus.entries, corpus.sequences, strict=True)
    )
    if fixed is not None and largest >= fixed:
        raise InvalidInput(
            f"sequence {holder!r} has symbol {largest}, but the alphabet is 0 to {fixed - 1}"
        )
    return fixed or largest + 1


def _require_memory(
    recipe: Recipe, base: Model | None, corpora: dict[str, Corpus], n_symbols: int
) -> None:
    """A rough upper estimate: the models, each shard's sums, and the longest sequence's tables."""
    groups = [corpus.sequences for corpus in corpora.values()]
    n_states, size, is_full = recipe.states, recipe.final_components, recipe.is_full
    if base is not None:
        summary = base.summary
        n_states = max(hmm.n_states for hmm in base.classes.values())
        size = max(size, summary.n_gaussians // summary.n_states)
        is_full = summary.covariance in ("full", "tied")
    n_frames = max(sequences.n_frames for sequences in groups)
    n_gaussians = min(n_states * size, n_states + n_frames / recipe.frames_per_gaussian)
    if n_symbols:
        emission_bytes = 8.0 * n_states * n_symbols
    else:
        dimension = groups[0].values.shape[1]
        emission_bytes = 8.0 * n_gaussians * dimension * (dimension + 1 if is_full else 2)
    model_bytes = emission_bytes + 8 * n_states**2

    n_shards = min(MOST_SHARDS, n_frames // 512 + 1, max(map(len, groups)))
    n_labels_at_once = min(thread_count(), len(groups))
    longest = max(int(sequences.lengths.max()) for sequences in groups)
    table_bytes = (CELL_BYTES * longest * n_states + KEPT_RESPONSIBILITY_BYTES) * min(
        thread_count(), sum(map(len, groups))
    )
    copies = 3 * len(groups) + (1.5 * n_shards + 8) * n_labels_at_once
    require_memory(copies * model_bytes + table_bytes, "this training")
