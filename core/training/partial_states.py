"""Where few states are known, keeps the other frames from pulling the states off their meaning.

EM gives every frame the same say. If the model suits the data, the free frames then help a great
deal. If it does not, they draw the states towards whichever clusters are likeliest.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import bdtr

from trellis_hmm.core.base.arrays import Bools, Ints
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.parts import Parts
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.missing import MISSING
from trellis_hmm.core.data.named import Named
from trellis_hmm.core.hmm.aligner import align
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.fit import Training
from trellis_hmm.core.training.recipes.presets import RecipeSpec, as_recipe, chosen, expand

Fit = Callable[[RecipeSpec, Corpus, Monitor, Parts], Training]

_LEVEL = 0.05  # of the sign test
_FEWEST_KNOWN = 4  # in a state, so that each half can give it a variance


def fit_to_known_states(
    fit: Fit, spec: RecipeSpec, corpus: Corpus, from_audio: bool, monitor: Monitor, parts: Parts
) -> Training:
    """From all frames; or with emissions from the known ones alone, if that is clearly better."""
    if not _has_a_choice(spec, corpus):
        return fit(spec, corpus, monitor, parts)
    training, quiet = (
        fit(spec, corpus, monitor.between(0, 0.4), parts),
        replace(monitor, watcher=None),
    )
    names, used = training.recipe.state_names or (), corpus.canonical()
    known = _known_states(used, names)
    is_known = known != MISSING
    if len(training.model.classes) > 1 or (
        np.bincount(known[is_known], minlength=len(names)).min() < _FEWEST_KNOWN
    ):
        return training
    is_right = (_best_states(training.model, used, from_audio) == known)[is_known]
    if not _is_clearly_better(np.ones_like(is_right), is_right):
        return training

    counted = as_recipe(spec).model_copy(update={"fixed": ["emissions"]})

    def fit_counted(name: str, data: Corpus, begin: float) -> Training:
        return parts.once(name, partial(fit, counted, data, quiet.between(begin, begin + 0.2)))

    guessed, halves = np.empty_like(known), _halves(known)
    for half in (0, 1):
        rest = _with_states(used, names, np.where(halves == half, MISSING, known))
        model = fit_counted(f"known half {half}", rest, 0.4 + 0.2 * half).model
        guessed[halves == half] = _best_states(model, used, from_audio)[halves == half]
    if not _is_clearly_better(would_be_right := (guessed == known)[is_known], is_right):
        return training
    kept = fit_counted("known frames", corpus, 0.8)
    warning = (
        f"the emissions come from the {is_known.sum():,} frames whose state is known, which gets "
        f"{would_be_right.mean():.1%} of them right when they are held out; training on all frames "
        f'got {is_right.mean():.1%}. To do that all the same, set "fixed": [] in the recipe'
    )
    report = kept.report.model_copy(update={"warnings": [*kept.report.warnings, warning]})
    return replace(kept, report=report)


def _has_a_choice(spec: RecipeSpec, corpus: Corpus) -> bool:
    recipe = expand(spec)
    if not recipe.known_states or "fixed" in chosen(spec):
        return False
    has_free = any(e.states is None or MISSING in e.states.codes for e in corpus.entries)
    return has_free and all(step.keeps_constraints for step in recipe.hmm_steps)


def _known_states(corpus: Corpus, names: tuple[str, ...]) -> Ints:
    return np.concatenate(
        [
            entry.states.numbered_by(names) if entry.states else np.full(length, MISSING)
            for entry, length in zip(corpus.entries, corpus.sequences.lengths, strict=True)
        ]
    )


def _with_states(corpus: Corpus, names: tuple[str, ...], known: Ints) -> Corpus:
    each = np.split(known, corpus.sequences.lengths.cumsum()[:-1])
    pairs = zip(corpus.entries, each, strict=True)
    return replace(corpus, entries=[replace(e, states=Named(names, codes)) for e, codes in pairs])


def _halves(known: Ints) -> Ints:
    """Each state's frames go to 0 and 1 in turn."""
    halves = np.empty_like(known)
    halves[np.argsort(known, kind="stable")] = np.arange(len(known)) % 2
    return halves


def _best_states(model: Model, corpus: Corpus, from_audio: bool) -> Ints:
    [hmm] = model.classes.values()
    return align(hmm, model.features(corpus.sequences, from_audio)).states


def _is_clearly_better(is_right: Bools, is_other_right: Bools) -> bool:
    wins, losses = (is_right > is_other_right).sum(), (is_right < is_other_right).sum()
    return bool(bdtr(losses, wins + losses, 0.5) < _LEVEL)
