"""The decoder: finds the best words for a sequence of frames."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Values
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.metrics.constants import Metric, MetricConstants
from trellis_hmm.core.metrics.steepness import frame_scores, needs_first_pass
from trellis_hmm.core.speech.acoustic_model import AcousticModel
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
)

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

    def recognise(self, frames: Values, search: Search, metric: Metric) -> Hypothesis:
        mixtures = self.acoustic_model.emissions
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
    def _graphs(self) -> tuple[DecodingGraph, BackoffLm, int]:
        ngrams, n_words = self.speech.ngrams, len(self._words)
        graph = word_loop(
            self.speech.inventory, unigrams_of(ngrams, n_words), self.acoustic_model.n_states
        )
        return graph, *backoff_lm(ngrams, n_words)
