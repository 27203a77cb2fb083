"""Finds when known words are spoken."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Ints, Values
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm.aligner import align
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.training_graph import Transcript

PAUSE = -1
"""In place of a word's position."""

_MOST_EXACT_CELLS = 2**26  # frames × nodes: about a minute and a half of speech
_LONG_BEAM = 8000.0  # nats; enough to get past some dozens of words that were never said


class Forced(NamedTuple):
    """The arrays say what each frame belongs to, and are empty if no path fits."""

    words: Ints  # the position in the transcript, or PAUSE
    turns: Ints  # the place in `units`
    positions: Ints  # within the unit
    states: Ints
    units: list[str]
    score: float


def beam_for(n_frames: int, n_nodes: int) -> float:
    """An exact pass costs frames × nodes. A beam keeps a long recording's time linear."""
    return math.inf if n_frames * n_nodes <= _MOST_EXACT_CELLS else _LONG_BEAM


def force_align(model: AcousticModel, frames: Values, words: Sequence[str], where: str) -> Forced:
    none = np.zeros(0, np.int64)
    impossible = Forced(none, none, none, none, [], -np.inf)
    if len(words) > len(frames):  # Not worth building a graph for.
        return impossible
    if any(word not in model.inventory.lexicon for word in words):
        model = model.with_filler()
    transcript = Transcript(words)
    graph, turns, positions, units, _ = transcript.compiled(model.inventory)
    if graph.fewest_frames > len(frames):
        return impossible
    beam = beam_for(len(frames), graph.n_nodes)
    graph.require_memory(len(frames), beam, where)
    sequences = replace(Sequences.pack([frames]), transcripts=np.array([transcript]))
    found = align(model, sequences, beam=beam)
    if (score := float(found.log_probabilities[0])) == -np.inf:
        return impossible
    owners, turns = np.array([PAUSE if w is None else w for w, _ in units]), turns[found.nodes]
    names = [unit for _, unit in units]
    return Forced(owners[turns], turns, positions[found.nodes], found.states, names, score)
