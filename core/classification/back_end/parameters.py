"""A linear classifier over one vector per sequence. It labels in place of the HMMs' likelihoods."""

from dataclasses import dataclass

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.classification.standardiser import Standardiser
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures

N_STATISTICS = 9  # for each column of the frames


@dataclass(frozen=True, eq=False)
class View:
    """Some columns of the frames, and a background mixture of them over all labels."""

    columns: tuple[int, ...]
    lags: tuple[int, ...]  # for each, the columns' change that many frames away is appended
    ubm: GaussianMixtures  # one diagonal state

    @property
    def size(self) -> int:
        """The length of its Fisher vector."""
        return 2 * self.ubm.means.size


@dataclass(frozen=True, eq=False)
class Head:
    """vector @ weights + bias gives calibrated log-odds, for labels that are equally common."""

    weights: Floats  # (F, L)
    bias: Floats  # (L,)


@dataclass(frozen=True, eq=False)
class BackEnd:
    """A sequence's vector is its views' Fisher vectors, then its standardised statistics."""

    views: tuple[View, ...]
    statistics: Standardiser | None  # percentiles, means and deviations of the frames
    pooled: Standardiser | None  # a neural front end's summary of its layers
    head: Head
    speaker_head: Head | None  # for vectors less the mean vector of their speaker

    @property
    def n_parameters(self) -> int:
        backgrounds = sum(view.ubm.n_parameters for view in self.views)
        return backgrounds + self.head.weights.size + self.head.bias.size
