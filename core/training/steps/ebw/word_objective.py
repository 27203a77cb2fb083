"""MMI for connected speech: each transcript against a graph of everything that might be said."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Self

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, Values
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.scaled import Cells
from trellis_hmm.core.base.threads import thread_count
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import gather_statistics
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics
from trellis_hmm.core.emissions.protocol import Scorer, States
from trellis_hmm.core.hmm.aligner import Tick
from trellis_hmm.core.hmm.batches import map_shards
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.hmm.tables import posteriors_through
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.training.steps.ebw.denominators import (
    Denominator,
    DenominatorKind,
    denominator_for,
)
from trellis_hmm.core.training.steps.ebw.objective import MmiObjective, MmiResult, MmiStatistics

_FEWEST_BITS = -1e15
_NEGLIGIBLE = 1e-3  # as a difference of posteriors, where a beam already leaves some out


class _ScaledScorer(Scorer):
    """Densities to the power of the acoustic scale."""

    def __init__(self, scorer: Scorer, scale: float) -> None:
        self._scorer, self._scale = scorer, scale

    @property
    def n_states(self) -> int:
        return self._scorer.n_states

    def score(
        self, values: Values, rows: Ints, states: States, keep: bool = False
    ) -> tuple[Cells, None]:
        (bits, whole), _ = self._scorer.score(values, rows, states)
        with np.errstate(divide="ignore"):  # In place, as new tables would double the time.
            np.log2(bits, out=bits)
        bits += whole
        bits *= self._scale
        np.floor(np.maximum(bits, _FEWEST_BITS, out=bits), out=whole)
        bits -= whole
        return Cells(np.exp2(bits, out=bits), whole), None


@dataclass(frozen=True, eq=False)
class WordMmi(MmiObjective):
    denominator: Denominator

    @classmethod
    def of(
        cls,
        model: AcousticModel,
        sequences: Sequences,
        scale: float | None,
        kind: DenominatorKind,
        tick: Tick,
    ) -> "WordMmi":
        denominator, n = denominator_for(model, sequences, kind, tick), len(sequences)
        scales = np.full(n, scale or denominator.scale)
        return cls(sequences, np.zeros(n, np.int64), scales, denominator)

    def select(self, which: Bools | Ints) -> Self:
        logs = self.denominator.log_probabilities[which]
        return replace(
            super().select(which), denominator=self.denominator._replace(log_probabilities=logs)
        )

    def evaluate(self, models: Sequence[GraphModel], tick: Tick, ahead: bool = False) -> MmiResult:
        [model], sequences = models, self.sequences
        least = _NEGLIGIBLE if self.denominator.beam < math.inf else 1e-8

        def run(shard: list[slice]) -> tuple[float, list[GaussianStatistics]]:
            total, entries = 0.0, []
            for index in range(shard[0].start, shard[-1].stop):
                tick()
                log_posterior, lead = self._compare(model, index)
                total += sequences.weights[index] * log_posterior
                if ahead:  # What the two sides agree on at a frame cancels, and is left out.
                    frames, states = np.nonzero(np.abs(lead) > least)
                    weights = lead[frames, states] * sequences.weights[index]
                    entries.append((sequences.starts[index] + frames, weights, states))
            if not ahead:
                return total, []
            rows, leads, states = map(np.concatenate, zip(*entries, strict=True))
            sides = (np.where(is_side, states, -1) for is_side in (leads > 0, leads < 0))
            assigned = (
                StateFrames.grouped(sequences.values, rows, np.abs(leads), side, model.n_states)
                for side in sides
            )
            return total, [gather_statistics(model.emissions, frames) for frames in assigned]

        totals, shards = zip(*map_shards(run, sequences, model.emissions), strict=True)
        sides = [reduce(add, side) for side in zip(*shards, strict=True)]
        return MmiResult(
            float(sum(totals)), np.zeros(0), [MmiStatistics(*sides)] if ahead else None
        )

    def statistics(
        self, index: int, model: GraphModel, result: MmiResult, tick: Tick
    ) -> MmiStatistics:
        [statistics] = self.evaluate([model], tick, ahead=True).statistics or []
        return statistics

    def _compare(self, model: GraphModel, index: int) -> tuple[float, Floats]:
        """log P(transcript | sequence), and the numerator's posteriors less the denominator's."""
        assert self.sequences.transcripts is not None
        transcript, one = self.sequences.transcripts[index], Sequences.pack([self.sequences[index]])
        graph, beam, log_probabilities, _ = self.denominator
        require_memory(
            64 * one.n_frames * model.n_states * thread_count(), "ebw on so long a sequence"
        )
        scorer = _ScaledScorer(model.emissions, self.scales[0])
        above, lead = posteriors_through(model.graph(transcript), scorer, one, 5 * beam)
        below, competing = posteriors_through(graph, scorer, one, beam)
        lead -= competing
        return above + log_probabilities[index] - below, lead
