"""The recipe steps that put a linear classifier behind the HMMs. One may end a recipe."""

from abc import abstractmethod
from collections import Counter
from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.audio.mfcc import Mfcc
from trellis_hmm.core.base.arrays import Ints, Singles, Values
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.threads import parallel_map, thread_count
from trellis_hmm.core.classification.back_end import vectors
from trellis_hmm.core.classification.back_end.parameters import BackEnd, Head, View
from trellis_hmm.core.classification.back_end.ridge import (
    MOST_DIRECT_ROWS,
    PENALTIES,
    Rows,
    fit_ridge,
)
from trellis_hmm.core.classification.back_end.ubm import fit_view, plan_views
from trellis_hmm.core.classification.standardiser import Standardiser
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.training.state import TrainingState
from trellis_hmm.core.training.steps.step import JointStep
from trellis_hmm.core.training.task import Task

_SPEAKERS_TO_LEAVE_OUT = 3


class _Data(NamedTuple):
    sequences: Sequences
    rows: Rows
    voices: Ints | None  # a number for each speaker at each speed, if all have several labels
    front_end: FrontEnd | None

    @classmethod
    def of(cls, state: TrainingState) -> "_Data":
        corpus = state.corpus
        order = np.array(
            sorted(
                range(len(corpus)), key=lambda i: (corpus.entries[i].copy, corpus.entries[i].digest)
            )
        )
        corpus, truth = corpus.select(order), state.truth[order]
        entries, copies = corpus.entries, np.array([entry.copy for entry in corpus.entries])

        # Whole speakers are left out if every label then remains; else each clip, with its copies.
        groups, voices = (
            np.unique([entry.digest for entry in entries], return_inverse=True)[1],
            None,
        )
        if all(entry.description.speaker is not None for entry in entries):
            speakers = np.unique(
                [str(e.description.speaker) for e in entries], return_inverse=True
            )[1]
            pairs = set(zip(speakers.tolist(), truth.tolist(), strict=True))
            labels_per_speaker, speakers_per_label = map(Counter, zip(*pairs, strict=True))
            if min(speakers_per_label.values()) >= _SPEAKERS_TO_LEAVE_OUT:
                groups = speakers
            n_clips = np.bincount(speakers[copies == 0]).min()
            if min(labels_per_speaker.values()) > 1 and n_clips >= vectors.CLIPS_PER_VOICE:
                voices = corpus.sequences.speakers
        rows = Rows(truth, corpus.sequences.weights, groups, copies == 0)
        return cls(corpus.sequences, rows, voices, state.front_end)


class _Description(NamedTuple):
    """How sequences become vectors; and the training vectors, in blocks, each with its weight."""

    views: tuple[View, ...]
    statistics: Standardiser | None
    pooled: Standardiser | None
    blocks: list[tuple[Values, float]]


class BackEndStep(JointStep):
    penalty: float | None = Field(
        None,
        ge=1e-3,
        le=1e6,
        description="The ridge penalty. By default, the one that does best on left-out speakers.",
    )

    needs_rivals: ClassVar[bool] = True
    needs_labels: ClassVar[bool] = True
    changes_hmms: ClassVar[bool] = False

    @property
    def n_passes(self) -> int:
        return 10

    @abstractmethod
    def _describe(self, data: _Data, task: Task) -> _Description: ...

    def apply(self, state: TrainingState, task: Task) -> TrainingState:
        data, n_labels = _Data.of(state), len(state.models)
        task = replace(task, random=np.random.default_rng(task.settings.seed % 2**64))
        describing = replace(task, monitor=task.monitor.between(0, 0.7))
        views, statistics, pooled, blocks = self._describe(data, describing)
        total_weight = sum(weight for _, weight in blocks)
        scales = np.concatenate(
            [
                np.full(block.shape[1], _to_variance(block, weight / total_weight))
                for block, weight in blocks
            ]
        )
        table = np.concatenate([block for block, _ in blocks], axis=1, dtype=np.float32)
        blocks.clear()
        centre = table.mean(axis=0, dtype=np.float64)
        table -= centre
        table *= scales

        penalties = PENALTIES if self.penalty is None else [self.penalty]
        monitor = task.monitor.between(0.7, 1)
        ridge = fit_ridge(table, data.rows, n_labels, task.random, penalties, monitor)
        task.log.record(ridge.log_probability)
        weights = ridge.head.weights * scales[:, None]
        head = Head(weights, ridge.head.bias - centre @ weights)

        speaker_head = None
        if data.voices is not None:
            table = vectors.centred_within(table, data.voices)
            centred = fit_ridge(table, data.rows, n_labels, task.random, [ridge.penalty], monitor)
            speaker_head = Head(centred.head.weights * scales[:, None], centred.head.bias)
        task.log.stop("converged")
        return replace(state, back_end=BackEnd(views, statistics, pooled, head, speaker_head))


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

    def _describe(self, data: _Data, task: Task) -> _Description:
        sequences, monitor = data.sequences, task.monitor
        mfcc = data.front_end if isinstance(data.front_end, Mfcc) else None
        plans = plan_views(
            task.settings.floor.is_constant, self.components, mfcc if self.prosody else None
        )
        size = sum(2 * plan.components * plan.dimension for plan in plans)
        kernels = 3 * 8 * min(len(sequences), MOST_DIRECT_ROWS) ** 2 * min(thread_count(), 5)
        require_memory(3 * 4 * len(sequences) * size + kernels, "the Fisher vectors")

        monitor.report(0.0)
        originals = sequences.select(data.rows.is_original)
        seeded = list(zip(plans, task.random.spawn(len(plans)), strict=True))
        views = tuple(parallel_map(lambda job: fit_view(job[0], originals, job[1]), seeded))
        if (found := views[0].ubm.n_components) < self.components:
            task.log.warn(
                f"the background has {found} Gaussians instead of {self.components}: "
                f"there are only {originals.n_frames:,} frames"
            )
        blocks: list[tuple[Values, float]] = [
            (vectors.fisher_vectors(view, sequences, monitor.part(index + 1, 5)), plan.weight)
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

    def _describe(self, data: _Data, task: Task) -> _Description:
        pooled: Singles | None = data.sequences.pooled
        assert pooled is not None  # Recipes are checked for a neural front end beforehand.
        standardiser = Standardiser.fit(pooled)
        return _Description((), None, standardiser, [(standardiser.apply(pooled), 1.0)])


def _to_variance(block: Values, variance: float) -> float:
    """The factor that gives the block's columns this variance in all."""
    return float(np.sqrt(variance / (block.var(axis=0).sum() or 1.0)))
