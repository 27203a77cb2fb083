"""The step that fits a recogniser's language weight and insertion penalty on held-out data."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache
from itertools import product
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.special import softmax

from trellis_hmm.core.base.arrays import Bools, Floats
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm.aligner import carry_on
from trellis_hmm.core.metrics.constants import MetricConstants
from trellis_hmm.core.speech.adaptation import maps_from_words
from trellis_hmm.core.speech.decoder import Decoder
from trellis_hmm.core.speech.recogniser import Search, Speech
from trellis_hmm.core.speech.word_errors import count_errors
from trellis_hmm.core.training.state import ALL_UNITS, TrainingState
from trellis_hmm.core.training.steps.fmllr import maps_so_far
from trellis_hmm.core.training.steps.step import JointStep, Situation
from trellis_hmm.core.training.task import Task
from trellis_hmm.core.transforms.affine import SpeakerMaps
from trellis_hmm.core.transforms.transform import apply_all

Pair = tuple[float, float]  # a language weight and an insertion penalty

_FEWEST_WORDS = 100
_FITTED = ("language_weight", "insertion_penalty")
_FIRST_TRIES = [(9.0, -20.0), (16.0, 0.0), (12.0, 60.0)]
_WEIGHTS = np.array([1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30], np.float64)
_PENALTIES = np.array([-60, -40, -30, -20, -10, 0, 10, 20, 30, 45, 60, 80, 100, 130], np.float64)
_SOFTNESS = 20.0  # In nats. Near misses count too, or a handful of errors would decide.
_ONE_ERROR = (4.0, 25.0)  # Settings this far from the middle of the tries must save an error.
_NARROWEST_BEAM, _BEAM_PER_WEIGHT = 200.0, 15.0


class SearchTuning(JointStep):
    """Speakers are kept out of the steps before it, and join the data for the steps after it.

    Settings that the recipe states are kept. The objective is minus the word error rate.
    """

    method: Literal["tune"] = "tune"
    share: float = Field(0.1, gt=0, le=0.5, description="Of the frames, to hold out.")
    frames: int = Field(20_000, ge=1, description="The most to hold out.")

    adapts: ClassVar[bool] = True

    @property
    def n_passes(self) -> int:
        return 4

    def objection(self, situation: Situation) -> str | None:
        return super().objection(situation) if situation.units else "sets a recogniser's search"

    def hold_out(self, corpus: Corpus, stated: Collection[str], seed: int) -> Bools:
        """Whole speakers if they are small enough, else some of each. None if too few words."""
        entries, random = corpus.entries, np.random.default_rng(seed % 2**64)
        lengths = corpus.sequences.lengths * [entry.copy == 0 for entry in entries]
        room = min(self.share * lengths.sum(), self.frames)
        for keys in (
            [e.description.speaker or e.digest for e in entries],
            [e.digest for e in entries],
        ):
            groups = np.unique(keys, return_inverse=True)[1]
            sizes = np.bincount(groups, lengths)
            order = random.permutation(np.flatnonzero(sizes <= room))
            is_held = np.isin(groups, order[sizes[order].cumsum() <= room])
            if lengths[is_held].sum() > room / 2:
                break
        assert corpus.sequences.transcripts is not None
        n_words = sum(len(t.words) for t in corpus.sequences.transcripts[is_held & (lengths > 0)])
        return is_held & (n_words >= _FEWEST_WORDS and not set(_FITTED) <= set(stated))

    def apply(self, state: TrainingState, task: Task) -> TrainingState:
        model, search = state.acoustic_model, state.search
        assert model is not None and search is not None
        if state.held_out is None:
            if not set(_FITTED) <= search.model_fields_set:
                task.log.warn(
                    f"under {_FEWEST_WORDS} words could be held out to fit the search settings"
                )
            return state
        corpus, ngrams, n_transforms = state.held_out
        corpus = corpus.select(np.array([entry.copy == 0 for entry in corpus.entries]))
        sequences = apply_all(state.shared_transforms[n_transforms:], corpus.sequences)
        assert sequences.transcripts is not None
        said, tick = [transcript.words for transcript in sequences.transcripts], task.monitor.poll
        if state.is_speaker_adapted:  # By their transcripts, which saves a model for a first pass.
            sequences = maps_from_words(model, model, sequences, tick).apply(sequences)
        decoder = Decoder(Speech(model.inventory, ngrams, search), model, MetricConstants())

        pools: list[dict[tuple[str, ...], Floats]] = [{} for _ in said]

        @cache
        def errors_at(values: Pair) -> float:
            hypotheses = decoder.recognise_all(sequences, _with(search, values), "likelihood", tick)
            n_errors = 0
            for pool, words, found in zip(pools, said, hypotheses, strict=True):
                heard = tuple(timed.word for timed in found.words)
                n_errors += (errors := sum(count_errors(words, heard)))
                if found.score > -np.inf:
                    terms = np.array([decoder.log_probability(heard), -len(heard)])
                    pool[heard] = np.array([found.score - terms @ values, *terms, errors])
            task.log.record(-n_errors / sum(map(len, said)))
            return n_errors

        tried = [_allowed(search, *pair) for pair in _FIRST_TRIES]
        counts, middle = list(map(errors_at, tried)), np.mean(tried, axis=0)
        grid = [_allowed(search, *pair) for pair in product(_WEIGHTS, _PENALTIES)]
        expected = _expected_errors([np.array(list(p.values())) for p in pools if p], grid)
        # The pools know little of settings far from those tried, so their choice is tried too.
        guess = _best(grid, expected, middle)
        best = _best([*tried, guess], np.array([*counts, errors_at(guess)]), middle)
        task.log.stop("converged")
        return replace(state, search=_with(search, best))

    def release(self, state: TrainingState) -> TrainingState:
        """The held-out data joins the rest."""
        if state.held_out is None or state.acoustic_model is None:
            return state
        (corpus, _, n_transforms), model, seen = state.held_out, state.acoustic_model, state.corpus
        sequences = apply_all(state.shared_transforms[n_transforms:], corpus.sequences)
        transforms = state.transforms
        if state.is_speaker_adapted:
            known, maps = maps_so_far(state), maps_from_words(model, model, sequences, carry_on)
            new = {
                s: matrix
                for s, matrix in maps.matrices.items()
                if s not in seen.sequences.speaker_numbers
            }
            transforms += (SpeakerMaps(new, maps.width),)
            sequences = SpeakerMaps({**known.matrices, **new}, maps.width).apply(sequences)
        packed = Sequences.pack([*seen.sequences, *sequences])
        joined = Sequences.join([seen.sequences, sequences])
        joined = replace(joined, values=packed.values, starts=packed.starts)
        data = {ALL_UNITS: Corpus([*seen.entries, *corpus.entries], joined).normalised()}
        return replace(state, data=data, transforms=transforms, held_out=None)


def _with(search: Search, values: Pair) -> Search:
    """Unless it is stated, the beam is just wide enough for what a word's end can cost."""
    weight, penalty = values
    beam = min(max(_BEAM_PER_WEIGHT * weight + penalty, _NARROWEST_BEAM), search.beam)
    changes = {} if "beam" in search.model_fields_set else {"beam": beam}
    return search.model_copy(update=changes | dict(zip(_FITTED, values, strict=True)))


def _allowed(search: Search, weight: float, penalty: float) -> Pair:
    """With what the recipe states in their place."""
    stated = search.model_fields_set
    return (
        search.language_weight if "language_weight" in stated else float(weight),
        search.insertion_penalty if "insertion_penalty" in stated else float(penalty),
    )


def _expected_errors(pools: list[Floats], grid: list[Pair]) -> Floats:
    """A pool has a row for each hypothesis: its acoustic score, the two terms, and its errors."""
    points, expected = np.array(grid), np.zeros(len(grid))
    for pool in pools:
        expected += softmax((pool[:, 0] + points @ pool[:, 1:3].T) / _SOFTNESS, axis=1) @ pool[:, 3]
    return expected


def _best(pairs: list[Pair], errors: Floats, middle: Floats) -> Pair:
    distances = (((np.array(pairs) - middle) / _ONE_ERROR) ** 2).sum(axis=1)
    return pairs[int((errors + distances).argmin())]
