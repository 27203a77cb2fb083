"""A frame whose state is known can be in no other, so any share of labels is one algorithm."""

from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.base.arrays import Ints, Values
from trellis_hmm.core.base.scaled import Cells
from trellis_hmm.core.data.missing import MISSING
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.protocol import Scorer, States


def clamped(scorer: Scorer, sequences: Sequences) -> Scorer:
    return scorer if sequences.known_states is None else _Clamped(scorer, sequences.known_states)


@dataclass(frozen=True, eq=False)
class _Clamped(Scorer):
    scorer: Scorer
    known_states: Ints

    @property
    def n_states(self) -> int:
        return self.scorer.n_states

    @property
    def responsibility_bytes(self) -> int:
        return self.scorer.responsibility_bytes

    def score(
        self, values: Values, rows: Ints, states: States, keep: bool = False
    ) -> tuple[Cells, Values | None]:
        cells, responsibilities = self.scorer.score(values, rows, states, keep)
        known = self.known_states[rows, None]
        is_ruled_out = (known != MISSING) & (known != np.asarray(states))
        cells.mantissa[is_ruled_out], cells.exponent[is_ruled_out] = 0.0, -np.inf
        return cells, responsibilities
