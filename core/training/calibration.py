"""Cross-validation within the training data, to fit the calibration and the thresholds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.answers.probabilities import label_scores
from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.parts import Parts
from trellis_hmm.core.classification.calibration import Calibration, fit_calibration
from trellis_hmm.core.classification.verification import Impostors, collect_impostors
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.folds import speaker_folds, stratified_folds
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import log_likelihoods
from trellis_hmm.core.model.model import Model


class _HeldOut(NamedTuple):
    labels: list[str]
    scores: Floats  # (S, L)
    lengths: Ints
    log_priors: Floats  # (L,) which the scores include
    background: Floats | None  # (S,)


class Trust(NamedTuple):
    calibration: Calibration | None
    impostors: Impostors | None


def calibrate(
    fit: Callable[[Corpus, Monitor, Parts], Model],
    corpus: Corpus,
    n_folds: int,
    seed: int,
    monitor: Monitor,
    warnings: list[str],
    parts: Parts,
    seconds: float,
) -> Trust:
    """`seconds` is a guess at the time that all the folds take."""
    is_labelled = np.array([entry.description.label is not None for entry in corpus.entries])
    corpus = corpus.select(is_labelled & (corpus.sequences.weights > 0))
    labels = np.array([entry.description.label for entry in corpus.entries], object)
    names = sorted(set(labels))
    folds = inner_folds(corpus, n_folds, seed)
    held = [folds == fold for fold in np.unique(folds)]

    def test_fold(index: int, stretch: Monitor, parts: Parts) -> _HeldOut | None:
        if (is_held := held[index]).all():
            return None
        try:
            model = fit(corpus.select(~is_held), stretch, parts)
        except InvalidInput:  # What is left can be too little for the recipe.
            return None
        test = model.features(corpus.select(is_held).with_speakers().sequences, from_audio=True)
        background = log_likelihoods(model.ubm, test) if model.ubm else None
        return _HeldOut(
            model.labels, label_scores(model, test), test.lengths, model.log_priors, background
        )

    monitors = monitor.side_by_side([""] * len(held))
    tests = parts.each("calibration", test_fold, monitors, seconds=seconds, in_turn=True)
    scores, likelihoods = np.full((2, len(corpus), len(names)), -np.inf)
    lengths, background = corpus.sequences.lengths.copy(), np.full(len(corpus), np.nan)
    for is_held, test in zip(held, tests, strict=True):
        if test is not None:
            lengths[is_held] = test.lengths
            background[is_held] = np.nan if test.background is None else test.background
            for column, label in enumerate(test.labels):
                if label in names:
                    scores[is_held, names.index(label)] = test.scores[:, column]
                    likelihoods[is_held, names.index(label)] = (
                        test.scores[:, column] - test.log_priors[column]
                    )

    truth = np.array([names.index(label) for label in labels])
    is_possible = scores > -np.inf
    usable = is_possible[np.arange(len(truth)), truth] & (is_possible.sum(axis=1) > 1)
    if not usable.any():
        warnings.append("the probabilities are not calibrated: there is too little data for folds")
        return Trust(None, None)
    truth, lengths, background = truth[usable], lengths[usable], background[usable]
    against = None if np.isnan(background).any() else background
    return Trust(
        fit_calibration(scores[usable], truth, lengths, corpus.sequences.weights[usable]),
        collect_impostors(likelihoods[usable], against, truth, lengths),
    )


def inner_folds(corpus: Corpus, n_folds: int, seed: int) -> Ints:
    """By speaker, as new voices are the harder case, if that leaves every label in training."""
    entries = corpus.entries
    if all(entry.description.speaker is not None for entry in entries):
        folds = speaker_folds(entries, n_folds)
        homes: dict[str | None, set[int]] = {}
        for entry, fold in zip(entries, folds.tolist(), strict=True):
            homes.setdefault(entry.description.label, set()).add(fold)
        if all(len(label_folds) > 1 for label_folds in homes.values()):
            return folds
    return stratified_folds(entries, n_folds, np.random.default_rng(seed % 2**64))
