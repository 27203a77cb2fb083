"""Finds a good start for an HMM whose states recur, where EM has plateaus and many local optima.

Starts of several kinds get a few EM updates each, and the better half go on for twice as many
(successive halving). The winner is then challenged by copies of itself with one state moved.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, offsets_of
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.hmm.aligner import align, log_likelihoods
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.training.cost import Size
from trellis_hmm.core.training.partitions import PARTITIONS, points_of
from trellis_hmm.core.training.steps.baum_welch import has_levelled_off
from trellis_hmm.core.training.task import LabelTask

_MOST_FRAMES, _PIECE_FRAMES = 20_000, 500  # Of the sample that is searched on.
_MOST_CANDIDATES = 5 * len(PARTITIONS)
_SECONDS_FOR_A_PASS_OF_ALL = 0.1  # By the cost model, so the same on every machine.
_SECONDS_PER_ARC = 3e-10
FIRST_UPDATES, _LAST_UPDATES = 8, 500
_TOLERANCE, _LAST_TOLERANCE = 1e-2, 1e-4  # nats
_MOST_CHALLENGES = 4
_THREADS_FROM_FRAMES = 2048


class _Candidate(NamedTuple):
    hmm: Hmm
    kind: int  # its place in PARTITIONS, or -1
    log_likelihood: float = -math.inf
    is_finished: bool = False


def best_start(first: Hmm, n_candidates: int | None, task: LabelTask) -> Hmm:
    """`first` is one of the candidates, and gives the others their shape."""
    sample, settings = _sample(task.sequences, first.transitions), task.settings
    if is_partial := sample.n_frames < task.sequences.n_frames:  # It could miss a rare symbol.
        settings = replace(settings, pseudo_count=max(settings.pseudo_count, 0.01))
    seconds = Size.of(first).pass_seconds(sample)
    seconds += _SECONDS_PER_ARC * np.count_nonzero(first.transitions.matrix) * sample.n_frames
    effort = min(_SECONDS_FOR_A_PASS_OF_ALL / (_MOST_CANDIDATES * seconds), 1.0)
    n_candidates = n_candidates or max(round(effort * _MOST_CANDIDATES), len(PARTITIONS) + 1)
    most_updates = max(round(effort * _LAST_UPDATES), 2 * FIRST_UPDATES)
    points = points_of(sample, task.random)
    search = _Search(
        first, replace(task, sequences=sample, settings=settings), points, most_updates
    )

    best = search.winner([_Candidate(first, -1), *map(search.fresh, range(n_candidates - 1))])
    for _ in range(min(first.n_states - 2, round(effort * _MOST_CHALLENGES))):
        states = align(best.hmm, sample).states
        moved = [search.with_a_state_moved(states, n) for n in range(n_candidates // 2)]
        if (rival := search.winner(moved)).log_likelihood > best.log_likelihood + _TOLERANCE:
            best = rival
    if not is_partial:
        return best.hmm if best.log_likelihood > -math.inf else first
    found = search.reopened(best.hmm)
    return found if np.isfinite(log_likelihoods(found, task.sequences)).all() else first


@dataclass(frozen=True, eq=False)
class _Search:
    first: Hmm
    task: LabelTask
    points: Floats
    most_updates: int

    def fresh(self, number: int) -> _Candidate:
        kind = number % len(PARTITIONS)
        states = PARTITIONS[kind](self.points, self.first.n_states, self.task.random)
        return _Candidate(self._hmm_of(states), kind)

    def with_a_state_moved(self, states: Ints, number: int) -> _Candidate:
        """One state gives up its frames, and takes some of another's: split and merge."""
        kind, random = number % len(PARTITIONS), self.task.random
        freed, divided = random.choice(self.first.n_states, 2, replace=False)
        changed, members = np.where(states == freed, -1, states), np.flatnonzero(states == divided)
        if len(members) > 1:
            changed[members[PARTITIONS[kind](self.points[members], 2, random) == 1]] = freed
        return _Candidate(self._hmm_of(changed if changed.max() >= 0 else states), kind)

    def winner(self, candidates: list[_Candidate]) -> _Candidate:
        n_updates = FIRST_UPDATES
        while len(candidates) > 1:
            advanced = self._each(partial(self._advanced, n_updates, _TOLERANCE), candidates)
            candidates, n_updates = _better_half(advanced), min(2 * n_updates, self.most_updates)
        [last] = candidates
        return self._advanced(self.most_updates, _LAST_TOLERANCE, last._replace(is_finished=False))

    def reopened(self, hmm: Hmm) -> Hmm:
        """EM never revives a probability that it has let vanish, as it soon does in the start."""
        chain, first = hmm.transitions, self.first.transitions
        start = 0.5 * chain.start + 0.5 * first.start
        matrix = _rows_like(chain.matrix, chain.matrix + 1e-4 * first.matrix)
        if "transitions" in self.task.settings.fixed:
            matrix = chain.matrix
        return replace(hmm, transitions=replace(chain, start=start, matrix=matrix))

    def _each(
        self, work: Callable[[_Candidate], _Candidate], candidates: list[_Candidate]
    ) -> list[_Candidate]:
        is_small = self.task.sequences.n_frames < _THREADS_FROM_FRAMES
        return list(map(work, candidates)) if is_small else parallel_map(work, candidates)

    def _advanced(self, n_updates: int, tolerance: float, candidate: _Candidate) -> _Candidate:
        if candidate.is_finished:
            return candidate
        hmm, totals = self.reopened(candidate.hmm), list[float]()
        while len(totals) < n_updates and not has_levelled_off(totals, tolerance):
            statistics = self.task.e_step(hmm, 0.0)
            if not np.isfinite(statistics.log_likelihoods).all():
                return candidate._replace(log_likelihood=-math.inf, is_finished=True)
            hmm = self.task.settings.m_step(hmm, statistics)
            totals.append(statistics.total)
        return _Candidate(hmm, candidate.kind, totals[-1], has_levelled_off(totals, tolerance))

    def _hmm_of(self, states: Ints) -> Hmm:
        """Counted from each frame's state, or -1 for none."""
        task, chain, emissions = self.task, self.first.transitions, self.first.emissions
        n = chain.n_states
        frames = StateFrames.from_paths(task.sequences, states, n)
        emissions = emissions.initialise(frames, emissions.sizes, True, task.settings, task.random)
        if "transitions" in task.settings.fixed:
            return Hmm(chain, emissions)
        moves = np.zeros((n + 1, n + 1))
        np.add.at(moves, (states[:-1], states[1:]), 1.0)
        counts = moves[:n, :n] + 1 / n
        shares = counts / counts.sum(axis=1, keepdims=True)
        # Guesses from single frames switch too often, so some starts are made to stay longer.
        shares += task.random.choice([0.0, 0.0, 10.0]) * np.eye(n) + 0.02 / n
        matrix = _rows_like(chain.matrix, chain.matrix * shares)
        return Hmm(replace(chain, matrix=matrix), emissions)


def _better_half(candidates: Sequence[_Candidate]) -> list[_Candidate]:
    """Some kinds of start rise late, so each kind's best go before any kind's second best."""
    ranked, seen = sorted(candidates, key=lambda c: -c.log_likelihood), Counter[int]()
    places = []
    for candidate in ranked:
        seen[candidate.kind] += 1
        places.append(seen[candidate.kind])
    return [ranked[i] for i in np.argsort(places, kind="stable")[: (len(ranked) + 1) // 2]]


def _rows_like(matrix: Floats, weights: Floats) -> Floats:
    """`weights`, scaled so that each row leaves as much for the exit as that of `matrix`."""
    totals = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    scaled: Floats = weights / totals * matrix.sum(axis=1, keepdims=True)
    return scaled


def _sample(sequences: Sequences, chain: Transitions) -> Sequences:
    """Evenly spread pieces; or whole sequences, if paths cannot begin and end anywhere."""
    if sequences.n_frames <= _MOST_FRAMES:
        return sequences
    if chain.exit is None and chain.start.all():
        counts = -(-sequences.lengths // _PIECE_FRAMES)
        owners = np.arange(len(sequences)).repeat(counts)
        skipped = _PIECE_FRAMES * (np.arange(len(owners)) - offsets_of(counts)[owners])
        whole = sequences.select(owners)
        lengths = np.minimum(whole.lengths - skipped, _PIECE_FRAMES)
        sequences = replace(whole, starts=whole.starts + skipped, lengths=lengths)
    count = max(len(sequences) * _MOST_FRAMES // sequences.n_frames, 1)
    return sequences.select(np.arange(count) * len(sequences) // count)
