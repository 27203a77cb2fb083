"""The decoder: finds the best words for a sequence of frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Values
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.hmm.aligner import Tick, carry_on
from trellis_hmm.core.metrics.constants import Metric, MetricConstants
from trellis_hmm.core.metrics.steepness import (
    frame_scores,
    needs_first_pass,
    without_constant_columns,
)
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.adaptation import maps_from_words
from trellis_hmm.core.speech.decoding_graph import START, word_loop
from trellis_hmm.core.speech.forced_alignment import force_align
from trellis_hmm.core.speech.ngram import backoff_lm, unigrams_of
from trellis_hmm.core.speech.recogniser import Search, Speech
from trellis_hmm.core.speech.search_kernel import (
    NO_LINK,
    NO_WORD,
    BackoffLm,
    DecodingGraph,
    advance,
    sentence_log_probability,
)
from trellis_hmm.core.speech.training_graph import with_transcripts

_BLOCK_FRAMES = 256
_WIDENINGS = (1, 4, 16)


class TimedWord(NamedTuple):
    word: str
    start: int  # frames
    end: int


class Hypothesis(NamedTuple):
    words: list[TimedWord]
    score: float  # -inf if no path fits


@dataclass(frozen=True, eq=False)
class Decoder:
    speech: Speech
    acoustic_model: AcousticModel
    constants: MetricConstants

    def recognise_all(
        self, sequences: Sequences, search: Search, metric: Metric, tick: Tick = carry_on
    ) -> list[Hypothesis]:
        """A speaker-adapted model takes two passes, and treats a speaker's sequences together."""
        sequences = self.adapted(sequences, search, tick)
        if metric != "likelihood":
            sequences = without_constant_columns(sequences, [self.acoustic_model.emissions])
        return self._each(sequences, search, metric, tick)

    def adapted(self, sequences: Sequences, search: Search, tick: Tick = carry_on) -> Sequences:
        """As the acoustic model should see them. Without transcripts, a first pass finds words."""
        if self._first_pass is None:
            return sequences
        sequences = spoken = replace(sequences, speakers=sequences.speaker_numbers)
        if sequences.transcripts is None:
            found = self._each(sequences, search, "likelihood", tick, self._first_pass.emissions)
            spoken = with_transcripts(sequences, [tuple(w.word for w in h.words) for h in found])
        return maps_from_words(self.acoustic_model, self._first_pass, spoken, tick).apply(sequences)

    @cached_property
    def _first_pass(self) -> AcousticModel | None:
        mixtures = self.speech.speaker_independent
        return self.acoustic_model.with_emissions(mixtures) if mixtures else None

    def _each(
        self,
        sequences: Sequences,
        search: Search,
        metric: Metric,
        tick: Tick,
        mixtures: GaussianMixtures | None = None,
    ) -> list[Hypothesis]:
        def recognise(frames: Values) -> Hypothesis:
            tick()
            return self.recognise(frames, search, metric, mixtures)

        return parallel_map(recognise, list(sequences))

    def recognise(
        self,
        frames: Values,
        search: Search,
        metric: Metric,
        mixtures: GaussianMixtures | None = None,
    ) -> Hypothesis:
        """One pass, with the acoustic model's Gaussians or with `mixtures` in their place."""
        mixtures = mixtures or self.acoustic_model.emissions
        if not needs_first_pass(metric):
            scores = partial(frame_scores, mixtures, metric=metric, constants=self.constants)
            return self.search(lambda block: scores(frames[block]), len(frames), search)
        first = self.recognise(frames, search, "likelihood")
        if not first.words:
            return first
        require_memory(32 * len(frames) * mixtures.n_states, f"{metric} on {len(frames):,} frames")
        path = force_align(
            self.acoustic_model, frames, [word for word, _, _ in first.words], metric
        ).states
        table = frame_scores(mixtures, frames, metric, self.constants, first_pass=path)
        return self.search(lambda block: table[block], len(frames), search)

    def log_probability(self, words: Sequence[str]) -> float:
        """Of a sentence, under the language model."""
        _, lm, history = self._graphs
        numbers = np.array([*map(self._numbers.__getitem__, words), len(self._words) + 1])
        return sentence_log_probability(lm, history, numbers)

    def search(
        self, scores: Callable[[slice], Floats], n_frames: int, search: Search
    ) -> Hypothesis:
        """`scores` gives a block of frames. If pruning loses every path, the search widens."""
        for factor in _WIDENINGS:
            limits = search.beam * factor, min(search.max_active * factor, 100_000)
            found = self._search(
                scores, n_frames, (search.language_weight, search.insertion_penalty, *limits)
            )
            if found.score > -np.inf:
                break
        return found

    def _search(
        self,
        scores: Callable[[slice], Floats],
        n_frames: int,
        settings: tuple[float, float, float, int],
    ) -> Hypothesis:
        graph, lm, history = self._graphs
        loops = self.acoustic_model.self_loops
        transitions = np.vstack([np.log([loops, 1 - loops]).T.copy(), [-np.inf, 0.0]])
        totals, places = np.zeros(1), np.array([[START, history, NO_LINK, NO_WORD]])
        links: dict[int, tuple[int, int, int]] = {}
        n_links = 0
        for start in [*range(0, n_frames, _BLOCK_FRAMES), n_frames]:
            stop = min(start + _BLOCK_FRAMES, n_frames)
            block = np.full((max(stop - start, 1), len(transitions)), -np.inf)
            if start < n_frames:
                block[:, :-1] = scores(slice(start, stop))
            else:  # One more frame, which only the finishing node can emit.
                block[0, -1] = 0.0
            totals, places, made = advance(
                graph, lm, transitions, block, settings, totals, places, n_links
            )
            for link in set(places[:, 2].tolist()):  # Most links lead to no survivor.
                while link >= n_links and link not in links:
                    before, word, frame = made[link - n_links].tolist()
                    links[link], link = (before, word, start + frame), before
            n_links += len(made)
        if not len(totals):
            return Hypothesis([], -np.inf)
        best, penalty_for_the_end = totals.argmax(), settings[1]
        words = self._trace(links, int(places[best, 2]))
        return Hypothesis(words, float(totals[best]) + penalty_for_the_end)

    def _trace(self, links: dict[int, tuple[int, int, int]], link: int) -> list[TimedWord]:
        words = []
        while link != NO_LINK:
            link, word, end = links[link]
            if word != NO_WORD:
                words.append(
                    TimedWord(self._words[word], links[link][2] if link in links else 0, end)
                )
        return words[::-1]

    @cached_property
    def _words(self) -> list[str]:
        return list(self.speech.inventory.lexicon)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self._words)}

    @cached_property
    def _graphs(self) -> tuple[DecodingGraph, BackoffLm, int]:
        ngrams, n_words = self.speech.ngrams, len(self._words)
        graph = word_loop(
            self.speech.inventory, unigrams_of(ngrams, n_words), self.acoustic_model.n_states
        )
        return graph, *backoff_lm(ngrams, n_words)
