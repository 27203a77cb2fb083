"""Chooses the number of states by the Bayesian information criterion (BIC)."""

import math
from dataclasses import replace

import numpy as np

from trellis_hmm.core.audio.kinds import AnyFrontEnd
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.parts import Parts
from trellis_hmm.core.base.training_log import StateCount
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Names
from trellis_hmm.core.errors import InvalidInput, located
from trellis_hmm.core.hmm.aligner import log_likelihoods
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.fit import Training, fit
from trellis_hmm.core.training.partial_states import fit_to_known_states
from trellis_hmm.core.training.recipes.presets import RecipeSpec, expand
from trellis_hmm.core.training.recipes.recipe import StateSelection


def fit_best(
    spec: RecipeSpec,
    corpus: Corpus,
    front_end: AnyFrontEnd | None,
    base: Model | None,
    seed: int,
    monitor: Monitor,
    parts: Parts,
    columns: Names | None = None,
) -> Training:
    """`fit`, for each number of states that the recipe lists."""

    def fit_one(recipe: RecipeSpec, data: Corpus, stretch: Monitor, parts: Parts) -> Training:
        return fit(recipe, data, front_end, base, seed, stretch, parts, columns)

    if base is not None:
        return fit_one(spec, corpus, monitor, parts)
    if not isinstance(spec, StateSelection):
        return fit_to_known_states(fit_one, spec, corpus, front_end is not None, monitor, parts)
    counts = sorted(set(spec.states))
    recipes, stages = [spec.with_states(n) for n in counts], [counted(n, "state") for n in counts]

    def attempt(index: int, stretch: Monitor, parts: Parts) -> tuple[Training, float, float]:
        with located(stages[index]):
            training = fit_one(recipes[index], corpus, stretch, parts)
        return training, *_log_likelihood_and_bic(training, corpus, front_end is not None)

    seconds = sum(expand(recipe).seconds(corpus.sequences) for recipe in recipes)
    monitors = replace(monitor, watcher=None).side_by_side(stages)
    results = parts.each("states", attempt, monitors, seconds=seconds, in_turn=True)
    selection = [
        StateCount(states=n, log_likelihood=total, bic=bic)
        for n, (_, total, bic) in zip(counts, results, strict=True)
        if math.isfinite(total)
    ]
    if not selection:
        raise InvalidInput("with none of these numbers of states can every sequence be produced")
    best = min(selection, key=lambda row: row.bic).states
    training = results[counts.index(best)][0]
    warnings = list(training.report.warnings)
    for n in sorted(set(counts) - {row.states for row in selection}):
        warnings.append(f"{counted(n, 'state')} cannot produce every sequence, so were left out")
    if counts[0] < best == counts[-1]:
        warnings.append(f"BIC chose {best} states, the most on the list; more may be better still")
    spent = sum(each.report.seconds for each, _, _ in results)
    changes = {"selection": selection, "warnings": warnings, "seconds": spent}
    return replace(training, report=training.report.model_copy(update=changes))


def _log_likelihood_and_bic(
    training: Training, corpus: Corpus, from_audio: bool
) -> tuple[float, float]:
    """Of the sequences that were trained on, each under its own label's HMM."""
    model, fixed = training.model, training.recipe.fixed
    labels = np.array([e.description.label or "" for e in corpus.entries])
    if not (weighed := corpus.sequences.weights > 0)[labels != ""].any():
        labels = np.full(len(corpus), model.labels[0])
    is_used = weighed & np.isin(labels, model.labels)
    used = corpus.select(is_used).normalised().with_speakers()
    sequences, total = model.features(used.sequences, from_audio), 0.0
    for label, hmm in model.classes.items():
        members = sequences.select(labels[is_used] == label)
        total += float(log_likelihoods(hmm, members) @ members.weights)
    n_parameters = sum(hmm.n_free_parameters(fixed) for hmm in model.classes.values())
    return total, n_parameters * math.log(sequences.n_frames) - 2 * total
