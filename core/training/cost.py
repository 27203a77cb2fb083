"""Guesses how long training takes, well enough to tell a moment's work from a minute's."""

from typing import NamedTuple

from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm.model import GraphModel

# One thread's seconds for one frame in one pass: in any case, per Gaussian, and per parameter.
_PER_FRAME, _PER_GAUSSIAN, _PER_PARAMETER = 3e-7, 5e-9, 1e-10


class Size(NamedTuple):
    """Of one HMM. A discrete state counts as one Gaussian."""

    n_states: int
    components: int
    is_full: bool

    @classmethod
    def of(cls, model: GraphModel) -> "Size":
        sizes = model.emissions.sizes
        return cls(len(sizes), int(sizes.mean()), model.emissions.covariance_type == "full")

    def pass_seconds(self, sequences: Sequences) -> float:
        dimension = 0 if sequences.is_discrete else int(sequences.values.shape[1])
        n_parameters = dimension * (1 + dimension if self.is_full else 2)
        per_gaussian = _PER_GAUSSIAN + _PER_PARAMETER * n_parameters
        return sequences.n_frames * (_PER_FRAME + self.n_states * self.components * per_gaussian)
