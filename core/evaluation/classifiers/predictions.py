"""What one classifier said about one fold's test sequences."""

from typing import NamedTuple

import numpy as np

from trellis_hmm.core.answers.probabilities import label_scores, log_probabilities
from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.classification.verification import claim_scores, decidable
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.metrics.constants import Metric
from trellis_hmm.core.model.model import Model, Summary


class Predictions(NamedTuple):
    labels: list[str | None]
    summary: Summary
    log_likelihood: float = 0.0  # under the true labels
    n_frames: int = 0
    claims: Floats | None = None  # (S, L) verification scores


def predict(
    model: Model,
    test: Corpus,
    *,
    from_audio: bool = True,
    per_speaker: bool = False,
    metric: Metric = "likelihood",
) -> Predictions:
    """`from_audio` says that the sequences are the front end's output, if there is one."""
    sequences, labels = model.features(test.with_speakers().sequences, from_audio), model.labels
    decisive = scores = label_scores(model, sequences)
    if model.back_end or per_speaker or metric != "likelihood":
        speakers = [entry.description.speaker or "" for entry in test.entries]
        decisive = log_probabilities(model, sequences, speakers if per_speaker else None, metric)
    said = [labels[row.argmax()] if row.max() > -np.inf else None for row in decisive]
    likelihoods = scores - model.log_priors
    total, n_frames, claims = 0.0, 0, None
    for entry, row, length in zip(test.entries, likelihoods, sequences.lengths, strict=True):
        if (truth := entry.description.label) is not None and truth in model.classes:
            total += row[labels.index(truth)]
            n_frames += int(length)
    if model.back_end is None and metric == "likelihood" and len(labels) > 1:
        claims = decidable(claim_scores(model.ubm, sequences, likelihoods))
    return Predictions(said, model.summary, total, n_frames, claims)
