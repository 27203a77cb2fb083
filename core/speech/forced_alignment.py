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


class Place(NamedTuple):
    """What a frame belongs to."""

    word: int | None  # its position in the transcript; None in a pause
    turn: int  # the same for the frames of one unit, and different for the next unit's
    unit: str
    position: int  # within the unit


class Forced(NamedTuple):
    places: list[Place]  # of each frame; empty if no path fits
    states: Ints
    score: float


def force_align(model: AcousticModel, frames: Values, words: Sequence[str], where: str) -> Forced:
    """Exact: nothing is pruned."""
    impossible = Forced([], np.zeros(0, np.int64), -np.inf)
    if len(words) > len(frames):  # Not worth building a graph for.
        return impossible
    if any(word not in model.inventory.lexicon for word in words):
        model = model.with_filler()
    transcript = Transcript(words)
    graph, turns, positions, units = transcript.compiled(model.inventory)
    graph.require_memory(len(frames), math.inf, where)
    found = align(model, replace(Sequences.pack([frames]), transcripts=np.array([transcript])))
    if found.log_probabilities[0] == -np.inf:
        return impossible
    visited = zip(turns[found.nodes].tolist(), positions[found.nodes].tolist(), strict=True)
    places = [Place(units[turn][0], turn, units[turn][1], position) for turn, position in visited]
    return Forced(places, found.states, float(found.log_probabilities[0]))
