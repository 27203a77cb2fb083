"""The recipe steps that put a linear classifier behind the HMMs. One may end a recipe."""

from abc import abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.audio.mfcc import Mfcc
from trellis_hmm.core.base.arrays import Ints, Singles, Values
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.threads import parallel_map, thread_count
from trellis_hmm.core.base.training_log import TrainingLog
from trellis_hmm.core.classification.back_end import vectors
from trellis_hmm.core.classification.back_end.parameters import BackEnd, Head, View
from trellis_hmm.core.classification.back_end.ridge import (
    MOST_DIRECT_ROWS,
    PENALTIES,
    Rows,
    fit_ridge,
)
from trellis_hmm.core.classification.back_end.ubm import fit_view, plan_views
from trellis_hmm.core.classification.back_end.vectors import CLIPS_PER_VOICE
from trellis_hmm.core.classification.standardiser import Standardiser
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.steps.step import Step
from trellis_hmm.core.transforms.pca import Observations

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


class _Description(NamedTuple):
    """How sequences become vectors; and the training vectors, in blocks, each with its say."""

    views: tuple[View, ...]
    statistics: Standardiser | None
    pooled: Standardiser | None
    blocks: list[tuple[Values, float]]


class BackEndStep(Step):
    penalty: float | None = Field(
        None,
        ge=1e-3,
        le=1e6,
        description="The ridge penalty. By default, the one that does best on left-out speakers.",
    )

    needs_rivals: ClassVar[bool] = True

    @abstractmethod
    def _describe(self, task: BackEndTask, monitor: Monitor) -> _Description: ...

    def fit(self, task: BackEndTask) -> BackEnd:
        views, statistics, pooled, blocks = self._describe(task, task.monitor.between(0, 0.7))
        total_say = sum(say for _, say in blocks)
        scales = np.concatenate(
            [np.full(block.shape[1], _to_variance(block, say / total_say)) for block, say in blocks]
        )
        table = np.concatenate([block for block, _ in blocks], axis=1, dtype=np.float32)
        blocks.clear()
        centre = table.mean(axis=0, dtype=np.float64)
        table -= centre
        table *= scales

        penalties = PENALTIES if self.penalty is None else [self.penalty]
        monitor = task.monitor.between(0.7, 1)
        ridge = fit_ridge(table, task.rows, task.n_labels, task.random, penalties, monitor)
        task.log.record(ridge.log_probability)
        weights = ridge.head.weights * scales[:, None]
        head = Head(weights, ridge.head.bias - centre @ weights)

        speaker_head = None
        if task.voices is not None:
            table = vectors.centred_within(table, task.voices)
            own = fit_ridge(table, task.rows, task.n_labels, task.random, [ridge.penalty], monitor)
            speaker_head = Head(own.head.weights * scales[:, None], own.head.bias)
        task.log.stop("converged")
        return BackEnd(views, statistics, pooled, head, speaker_head)


class Fisher(BackEndStep):
    """Labels a sequence by how it would move background mixtures of all labels' frames.

    The objective is the mean log-probability of the true label on left-out speakers.
    """

    method: Literal["fisher"] = "fisher"
    components: int = Field(64, ge=1, le=1024, description="Gaussians in a background mixture.")
    prosody: bool = Field(
        True,
        description="With MFCCs, add backgrounds for the voice (energy, spectral slope, pitch and "
        "voicing) and for its contours.",
    )
    statistics: bool = Field(True, description="Add each column's percentiles, mean and deviation.")

    def _describe(self, task: BackEndTask, monitor: Monitor) -> _Description:
        sequences = task.observations.sequences
        mfcc = task.front_end if isinstance(task.front_end, Mfcc) else None
        plans = plan_views(
            sequences.values.shape[1], self.components, mfcc if self.prosody else None
        )
        size = sum(2 * plan.components * plan.dimension for plan in plans)
        kernels = 3 * 8 * min(len(sequences), MOST_DIRECT_ROWS) ** 2 * min(thread_count(), 5)
        require_memory(3 * 4 * len(sequences) * size + kernels, "the Fisher vectors")

        monitor.report(0.0)
        originals = sequences.select(task.rows.is_original)
        seeded = list(zip(plans, task.random.spawn(len(plans)), strict=True))
        views = tuple(parallel_map(lambda job: fit_view(job[0], originals, job[1]), seeded))
        if (found := views[0].ubm.n_components) < self.components:
            task.log.warn(
                f"the background has {found} Gaussians instead of {self.components}: "
                f"there are only {originals.n_frames:,} frames"
            )
        blocks: list[tuple[Values, float]] = [
            (vectors.fisher_vectors(view, sequences, monitor.part(index + 1, 5)), plan.say)
            for index, (view, plan) in enumerate(zip(views, plans, strict=True))
        ]
        standardiser = None
        if self.statistics:
            found_statistics = vectors.frame_statistics(sequences, bool(mfcc), monitor.part(4, 5))
            standardiser = Standardiser.fit(found_statistics)
            blocks.append((standardiser.apply(found_statistics), 1.0))
        return _Description(views, standardiser, None, blocks)


class Pooled(BackEndStep):
    """Labels a recording by the mean and deviation of every layer of a neural front end.

    The objective is the mean log-probability of the true label on left-out speakers.
    """

    method: Literal["pooled"] = "pooled"

    def _describe(self, task: BackEndTask, monitor: Monitor) -> _Description:
        pooled: Singles | None = task.observations.pooled
        assert pooled is not None  # Recipes are checked for a neural front end beforehand.
        standardiser = Standardiser.fit(pooled)
        return _Description((), None, standardiser, [(standardiser.apply(pooled), 1.0)])


def _to_variance(block: Values, variance: float) -> float:
    """The factor that gives the block's columns this variance in all."""
    return float(np.sqrt(variance / (block.var(axis=0).sum() or 1.0)))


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
