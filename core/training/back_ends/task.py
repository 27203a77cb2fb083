"""What a back end is given to learn from."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Ints
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.training_log import TrainingLog
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.models.model import Model
from trellis_hmm.core.models.observations import Observations
from trellis_hmm.core.scoring.vectors import CLIPS_PER_VOICE
from trellis_hmm.core.training.back_ends.ridge import Rows

_SPEAKERS_TO_LEAVE_OUT = 3


@dataclass(frozen=True, eq=False)
class BackEndTask:
    observations: Observations
    rows: Rows
    voices: Ints | None  # a number for each speaker at each speed, if all have several labels
    n_labels: int
    front_end: FrontEnd | None
    log: TrainingLog
    monitor: Monitor
    random: np.random.Generator


def back_end_task(
    model: Model,
    corpus: Corpus,
    observations: Observations,
    log: TrainingLog,
    monitor: Monitor,
    seed: int,
) -> BackEndTask:
    """`observations` are those of `corpus.with_copies()`."""
    entries, labels = corpus.entries, model.labels
    usable = [i for i, e in enumerate(entries) if e.description.label and e.description.weight]
    usable.sort(key=lambda i: (entries[i].digest, entries[i].description.label))
    items = [entries[index].description for index in usable]
    truth = np.array([labels.index(str(item.label)) for item in items])

    # Whole speakers are left out if every label then remains; else each clip, with its copies.
    groups = np.unique([entries[index].digest for index in usable], return_inverse=True)[1]
    voices = None
    if all(item.speaker is not None for item in items):
        speakers = np.unique([str(item.speaker) for item in items], return_inverse=True)[1]
        pairs = set(zip(speakers.tolist(), truth.tolist(), strict=True))
        labels_per_speaker, speakers_per_label = map(Counter, zip(*pairs, strict=True))
        if min(speakers_per_label.values()) >= _SPEAKERS_TO_LEAVE_OUT:
            groups = speakers
        if min(labels_per_speaker.values()) > 1 and np.bincount(speakers).min() >= CLIPS_PER_VOICE:
            voices = speakers

    n_versions = 1 + len(corpus.copies)
    version = np.arange(n_versions).repeat(len(usable))
    observations = observations.select(np.tile(usable, n_versions) + version * len(entries))
    truth, groups = np.tile(truth, n_versions), np.tile(groups, n_versions)
    return BackEndTask(
        observations,
        Rows(truth, observations.sequences.weights, groups, version == 0),
        None if voices is None else np.tile(voices, n_versions) * n_versions + version,
        len(labels),
        model.front_end,
        log,
        monitor,
        np.random.default_rng(seed % 2**64),
    )
