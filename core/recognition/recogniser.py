"""Finds the best words for a sequence of frames, and the best times for known words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.kernels.search import NO_LINK, NO_WORD, Grammar, Network, advance
from trellis_hmm.core.models.metrics import Metric, MetricConstants
from trellis_hmm.core.models.model import Model
from trellis_hmm.core.models.speech import Search, Speech
from trellis_hmm.core.recognition.language import grammar_of, unigrams_of
from trellis_hmm.core.recognition.network import START, word_loop
from trellis_hmm.core.recognition.pool import join_classes
from trellis_hmm.core.recognition.transcripts import Place, compose
from trellis_hmm.core.scoring.steepness import frame_scores, needs_first_pass

_BLOCK_FRAMES = 256
_WIDENINGS = (1, 4, 16)


class Heard(NamedTuple):
    word: str
    start: int  # frames
    end: int


class Hypothesis(NamedTuple):
    words: list[Heard]
    score: float  # -inf if no path fits


class Forced(NamedTuple):
    places: list[Place]  # of each frame; empty if no path fits
    states: Ints
    score: float


@dataclass(frozen=True, eq=False)
class Recogniser:
    speech: Speech
    mixtures: GaussianMixtures
    stays: Floats
    constants: MetricConstants

    def recognise(self, frames: Values, search: Search, metric: Metric) -> Hypothesis:
        if not needs_first_pass(metric):
            scores = partial(frame_scores, self.mixtures, metric=metric, constants=self.constants)
            return self.search(lambda block: scores(frames[block]), len(frames), search)
        first = self.recognise(frames, search, "likelihood")
        if not first.words:
            return first
        require_memory(32 * len(frames) * len(self.stays), f"{metric} on {len(frames):,} frames")
        path = self.align(frames, [heard.word for heard in first.words], metric).states
        table = frame_scores(self.mixtures, frames, metric, self.constants, first_pass=path)
        return self.search(lambda block: table[block], len(frames), search)

    def align(self, frames: Values, words: Sequence[str], where: str) -> Forced:
        """Exact: nothing is pruned."""
        if len(words) > len(frames):  # Not worth building a graph for.
            return Forced([], np.zeros(0, np.int64), -np.inf)
        graph, places = compose(words, self.speech.inventory)
        graph.require_memory(len(frames), where)
        own = self.mixtures.select(graph.states)
        scores = frame_scores(own, frames, "likelihood", self.constants)
        nodes, score = graph.best_path(self.stays, scores)
        nodes = nodes if score > -np.inf else nodes[:0]
        return Forced([places[node] for node in nodes], graph.states[graph.columns[nodes]], score)

    def search(self, scores: Callable[[slice], Floats], n_frames: int, own: Search) -> Hypothesis:
        """`scores` gives a block of frames. If pruning loses every path, the search widens."""
        for factor in _WIDENINGS:
            limits = own.beam * factor, min(own.max_active * factor, 100_000)
            found = self._search(
                scores, n_frames, (own.language_weight, own.insertion_penalty, *limits)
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
        network, grammar, history = self._graphs
        transitions = np.vstack([np.log([self.stays, 1 - self.stays]).T.copy(), [-np.inf, 0.0]])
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
                network, grammar, transitions, block, settings, totals, places, n_links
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

    def _trace(self, links: dict[int, tuple[int, int, int]], link: int) -> list[Heard]:
        words = []
        while link != NO_LINK:
            link, word, end = links[link]
            if word != NO_WORD:
                words.append(Heard(self._words[word], links[link][2] if link in links else 0, end))
        return words[::-1]

    @cached_property
    def _words(self) -> list[str]:
        return list(self.speech.inventory.lexicon)

    @cached_property
    def _graphs(self) -> tuple[Network, Grammar, int]:
        ngrams, n_words = self.speech.ngrams, len(self._words)
        network = word_loop(self.speech.inventory, unigrams_of(ngrams, n_words), len(self.stays))
        return network, *grammar_of(ngrams, n_words)


@derived_once
def recogniser_of(model: Model) -> Recogniser:
    if model.speech is None:
        raise InvalidInput(
            "this model labels whole sequences, so it knows no words: use classify or decode, "
            "or train one on transcripts with the preset 'connected'"
        )
    constants = model.metrics or MetricConstants()
    return Recogniser(model.speech, *join_classes(model.classes), constants)
