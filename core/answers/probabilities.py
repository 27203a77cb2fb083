"""From observations to each label's probability."""

from collections.abc import Sequence

import numpy as np

from trellis_hmm.core.answers.metrics import scores_by
from trellis_hmm.core.audio.mfcc import Mfcc
from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.classification.back_end.vectors import (
    CLIPS_PER_VOICE,
    centred_within,
    vectors_of,
)
from trellis_hmm.core.classification.calibration import normalised
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import log_likelihood_table
from trellis_hmm.core.metrics.constants import Metric
from trellis_hmm.core.model.model import Model, refuse_recogniser

_VECTORS_AT_ONCE = 256


def log_probabilities(
    model: Model,
    sequences: Sequences,
    speakers: Sequence[str] | None = None,
    metric: Metric = "likelihood",
) -> Floats:
    """(S, L); a row of -inf for an impossible sequence. Calibration never reorders a row.

    With `speakers`, each sequence is judged against the others of its own speaker. Another
    `metric` than likelihood goes by the HMMs, and is not calibrated.
    """
    refuse_recogniser(model)
    if metric != "likelihood":
        if speakers is not None:
            raise InvalidInput("per_speaker goes by the back end, so it takes no metric")
        return normalised(scores_by(model, sequences, metric))
    if speakers is not None:
        return normalised(_per_speaker_scores(model, sequences, speakers))
    if back_end := model.back_end:
        weights, bias = back_end.head.weights, back_end.head.bias
        starts = range(0, len(sequences), _VECTORS_AT_ONCE)
        parts = (sequences.select(slice(i, i + _VECTORS_AT_ONCE)) for i in starts)
        has_energy = isinstance(model.front_end, Mfcc)
        with serial_blas():
            scores = [vectors_of(back_end, part, has_energy) @ weights + bias for part in parts]
        return normalised(np.concatenate(scores))
    factors = np.ones(len(sequences))
    if calibration := model.calibration:
        factors = calibration.scale / sequences.lengths**calibration.length_power
    return normalised(label_scores(model, sequences) * factors[:, None])


def label_scores(model: Model, sequences: Sequences) -> Floats:
    """(S, L) log P(sequence | label) + log P(label), by the HMMs."""
    scores: Floats = (
        log_likelihood_table(list(model.classes.values()), sequences) + model.log_priors
    )
    return scores


def check_per_speaker(model: Model) -> None:
    if model.back_end is None or model.back_end.speaker_head is None:
        raise InvalidInput(
            "per_speaker needs a model with a back end, such as the emotion presets give, trained "
            f"on speakers who each have {CLIPS_PER_VOICE} clips or more, of several labels"
        )


def _per_speaker_scores(model: Model, sequences: Sequences, speakers: Sequence[str]) -> Floats:
    check_per_speaker(model)
    assert model.back_end is not None and model.back_end.speaker_head is not None
    names, voices, counts = np.unique(speakers, return_inverse=True, return_counts=True)
    if counts.min() < CLIPS_PER_VOICE:
        name = str(names[counts.argmin()])
        raise InvalidInput(
            f"per_speaker needs at least {CLIPS_PER_VOICE} clips of a voice, but "
            f"{f'speaker {name!r}' if name else 'the request'} has {counted(counts.min(), 'clip')}"
        )
    head = model.back_end.speaker_head
    with serial_blas():
        vectors = vectors_of(model.back_end, sequences, isinstance(model.front_end, Mfcc))
        scores: Floats = centred_within(vectors, voices) @ head.weights + head.bias
    return scores
