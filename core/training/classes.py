"""Trains the HMMs of a model: one for each label."""

import math
from collections.abc import Sequence

import numpy as np

from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training import preparation
from trellis_hmm.core.training.order import Classes, FitRequest
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.schedule import Schedule
from trellis_hmm.core.training.task import TrainingSettings


def fit_classes(order: FitRequest) -> Classes:
    """Run the steps that change HMMs."""
    recipe, keys, corpus, base, seed, monitor, parts = order
    warnings: list[str] = []
    corpora = preparation.by_label(corpus, base, warnings)
    if base is None:
        recipe = preparation.adapt(recipe, keys, corpora, warnings)
    else:
        preparation.check_against_base(base, keys, corpora, warnings)
    is_discrete = corpus.sequences.is_discrete
    n_symbols = preparation.alphabet_size(recipe, base, corpora) if is_discrete else 0
    preparation.require_training_memory(recipe, base, corpora, n_symbols)

    pooled = Sequences.join([own.sequences for own in corpora.values()])
    floor = Floor.fit(pooled, recipe.variance_floor)
    beam = recipe.beam or math.inf
    settings = TrainingSettings(
        floor,
        recipe.pseudo_count,
        recipe.covariance == "full",
        n_symbols,
        frames_per_gaussian=recipe.frames_per_gaussian,
        beam=beam,
        seed=seed,
    )
    priors = _priors(recipe, corpora, base)
    schedule = Schedule(
        recipe.model_copy(update={"steps": recipe.hmm_steps}), settings, corpora, priors
    )
    hmms, logs = schedule.run(dict(base.classes) if base else {}, monitor, parts)
    warnings += [warning for log in logs for warning in log.warnings]
    if base is None or not recipe.only_adapts:  # A few clips say little about the floor.
        final = floor_warnings([hmms[label] for label in corpora], floor)
        warnings = [w for w in warnings if not w.endswith(tuple(final))] + final
    return Classes(hmms, priors, recipe, logs, warnings, base.ubm if base else None)


def _priors(recipe: Recipe, corpora: dict[str, Corpus], base: Model | None) -> dict[str, float]:
    labels = base.labels if base else list(corpora)
    if recipe.priors == "uniform":
        return dict.fromkeys(labels, 1 / len(labels))
    if base is not None and (len(corpora) < len(labels) or recipe.only_adapts):
        return dict(base.priors)
    masses = {label: float(corpora[label].sequences.weights.sum()) for label in labels}
    total = sum(masses.values())
    return {label: mass / total for label, mass in masses.items()}


def floor_warnings(hmms: Sequence[GraphModel], floor: Floor) -> list[str]:
    warnings = []
    mixtures = [hmm.emissions for hmm in hmms if isinstance(hmm.emissions, GaussianMixtures)]
    if constant := np.flatnonzero(floor.is_constant).tolist():
        warnings.append(
            f"constant in the training data, so no part of any decision: "
            f"column {named(constant)} (counting from 0)"
        )
    if floored := floor.describe([own.covariances for own in mixtures]):
        warnings.append(floored)
    return warnings
