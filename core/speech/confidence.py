"""How well the sound bears out each word of an alignment.

A frame's evidence is the log-likelihood ratio of its state to the filler or a pause, whichever is
likelier. A word that was said beats that background, and one forced on the frames does not.
"""

import math

import numpy as np
from scipy.special import expit

from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm.viterbi import log_densities
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.inventory import FILLER, SILENCE

DOUBTFUL = 0.5
NO_PAUSE_NATS = -8.0  # A pause's frame below this holds speech that the transcript omits.
_BLOCK_FRAMES = 256
_MOST_NATS = 10.0  # so that a few odd frames do not decide
_EVEN_NATS = 0.75  # between right and wrong transcripts of read English
_USUAL_UNITS = 40


def evidence(model: AcousticModel, frames: Values, states: Ints) -> Floats:
    """(T,) in nats."""
    model = model.with_filler()
    units, ratios = model.inventory.units, np.empty(len(states))
    background = np.array([*units[FILLER], *units.get(SILENCE, ())])
    for start in range(0, len(states), _BLOCK_FRAMES):
        block = slice(start, start + _BLOCK_FRAMES)
        used, columns = np.unique(states[block], return_inverse=True)
        scored = np.append(used, background)
        table = log_densities(model.emissions, Sequences.pack([frames[block]]), scored)
        ratios[block] = table[np.arange(len(table)), columns] - table[:, len(used) :].max(axis=1)
    # The fewer units share the filler, the less a right one can beat it by.
    n_units = min(max(len(units.keys() - {FILLER, SILENCE}), 2), _USUAL_UNITS)
    return (ratios * math.log(_USUAL_UNITS, n_units)).clip(-_MOST_NATS, _MOST_NATS)


def confidence(ratios: Floats) -> float:
    """From 0 to 1, for a stretch of frames."""
    return float(expit(ratios.mean() - _EVEN_NATS))
