"""The flat start, in which no state knows anything that another does not."""

from itertools import pairwise

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.inventory import SILENCE, Inventory

_FIRST_STAY = 0.7
_QUIET_BANDS = [0.001, 0.04, 0.12, 0.25]  # Quantiles of the distinct log energies.
_SAMPLE_FRAMES = 50_000


def flat_start(corpus: Corpus, inventory: Inventory, floor: Floor, is_full: bool) -> AcousticModel:
    """Every state is the Gaussian of all the data, but in audio, silence takes the quiet frames.

    It gets a Gaussian for each degree of quiet. A single one would settle on one kind of pause,
    such as digital silence, and leave the other kinds to the ends of the words.
    """
    sequences = corpus.sequences
    owners, places = sequences.thinned(_SAMPLE_FRAMES)
    frames = np.asarray(sequences.values[sequences.starts[owners] + places], np.float64)
    speech = pause = [frames]
    if SILENCE in inventory.units and corpus.entries[0].sample_rate is not None:
        energy = frames[:, 0]
        edges = [-np.inf, *np.quantile(np.unique(energy), _QUIET_BANDS), np.inf]
        bands = [frames[(energy > low) & (energy <= high)] for low, high in pairwise(edges)]
        if len(bands := [band for band in bands if len(band)]) > 1:
            pause, speech = bands[:-1], bands[-1:]
    quiet, loud = (_mixture(own, floor, is_full) for own in (pause, speech))
    units = inventory.units.items()
    states = [quiet if unit == SILENCE else loud for unit, own in units for _ in own]
    return AcousticModel(
        GaussianMixtures.join(states), np.full(len(states), _FIRST_STAY), inventory
    )


def _mixture(groups: list[Floats], floor: Floor, is_full: bool) -> GaussianMixtures:
    means = np.array([group.mean(axis=0) for group in groups])
    variances = np.array([group.var(axis=0) for group in groups])
    covariances = variances[:, :, None] * np.eye(means.shape[1]) if is_full else variances
    weights = np.full(len(groups), 1 / len(groups))
    return GaussianMixtures.single(weights, means, floor.apply(covariances))
