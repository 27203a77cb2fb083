"""Runs a recipe's steps over a corpus."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.arrays import Bools
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.inference.expectation import weighted_total
from trellis_hmm.core.inference.graph import shortest_path
from trellis_hmm.core.inference.likelihood import log_likelihoods
from trellis_hmm.core.models.emissions import GaussianMixtures
from trellis_hmm.core.models.hmm import Chain, Hmm
from trellis_hmm.core.monitor import Monitor
from trellis_hmm.core.recipes.recipe import Recipe
from trellis_hmm.core.threads import parallel_map
from trellis_hmm.core.training.report import Journal
from trellis_hmm.core.training.starts import first_mixtures, first_tables
from trellis_hmm.core.training.steps.step import JointStep, LabelStep
from trellis_hmm.core.training.task import JointTask, LabelTask, Rules
from trellis_hmm.core.training.topology import first_chain
from trellis_hmm.core.training.updates import drop_empty
from trellis_hmm.core.wording import counted, named


class _Progress(NamedTuple):
    """How far one label has come."""

    hmm: Hmm
    corpus: Corpus  # the sequences that the HMM can produce
    journals: list[Journal]


@dataclass(frozen=True, eq=False)
class Fitting:
    recipe: Recipe
    rules: Rules
    corpora: dict[str, Corpus]
    priors: dict[str, float]
    n_symbols: int  # 0 for frames

    def run(self, base: dict[str, Hmm], monitor: Monitor) -> tuple[dict[str, Hmm], list[Journal]]:
        """Train from `base`, or from scratch if it is empty."""
        steps = self.recipe.steps
        classes, corpora, journals = dict(base), dict(self.corpora), list[Journal]()
        stages = _stages(steps)
        for number, indices in enumerate(stages):
            stretch = monitor.between(indices.start / len(steps), indices.stop / len(steps))
            if indices and isinstance(step := steps[indices[0]], JointStep):
                journal = Journal(None, step.method, indices[0])
                random = self.rules.generator(indices[0])
                stretch = stretch.between(0, 1, step.method)
                task = JointTask(corpora, self.priors, self.rules, journal, stretch, random)
                classes = step.fit(classes, task)
                journals.append(journal)
                continue
            for label, progress in self._all_labels(classes, corpora, indices, number, stretch):
                classes[label], corpora[label] = progress.hmm, progress.corpus
                journals += progress.journals
        return classes, journals

    def _all_labels(
        self,
        classes: dict[str, Hmm],
        corpora: dict[str, Corpus],
        indices: range,
        stage: int,
        monitor: Monitor,
    ) -> list[tuple[str, _Progress]]:
        monitors = dict(zip(corpora, monitor.side_by_side(list(corpora)), strict=True))

        def fit(label: str) -> tuple[str, _Progress]:
            own, first = monitors[label], indices[:1]
            if label not in classes:
                share = own.part(0, max(len(indices), 1))
                progress = self._best_start(label, first, share)
            else:
                progress = _Progress(classes[label], corpora[label], [])
                progress = self._continued(label, progress) if stage == 0 else progress
                first = range(0)
            for index in indices[len(first) :]:
                share = own.part(index - indices.start, len(indices))
                progress = self._step(label, progress, index, share)
            own.report(1.0)
            return label, progress

        return parallel_map(fit, list(corpora))

    def _best_start(self, label: str, first_step: range, monitor: Monitor) -> _Progress:
        recipe, corpus, notes = self.recipe, self.corpora[label], Journal(label, "start", 0)
        sequences = corpus.sequences
        mean_length = float(np.average(sequences.lengths, weights=sequences.weights))
        chain = first_chain(recipe.topology, recipe.states, recipe.skips, recipe.exit, mean_length)
        corpus = _long_enough(corpus, chain, notes)
        if corpus.sequences.n_frames < chain.n_states:
            raise InvalidInput(
                f"label {label!r} has {counted(corpus.sequences.n_frames, 'frame')}, but "
                f"{chain.n_states} states need at least {chain.n_states}"
            )

        best, best_score = None, -math.inf
        for restart in range(recipe.restarts):
            share, journal = monitor.part(restart, recipe.restarts), Journal(label, "start", 0)
            share.report(0.0)
            random = self.rules.generator(label, "start", restart)
            task = LabelTask(corpus.sequences, self.rules, journal, share, random)
            emissions = (
                first_tables(chain, self.n_symbols, task)
                if self.n_symbols
                else first_mixtures(chain, recipe.components, recipe.covariance == "full", task)
            )
            progress = _Progress(Hmm(chain, emissions), corpus, [notes, journal])
            if not isinstance(recipe.topology, str):
                progress = self._continued(label, progress)
            for index in first_step:
                progress = self._step(label, progress, index, share)
            if recipe.restarts == 1:
                return progress
            sequences = progress.corpus.sequences
            score = weighted_total(log_likelihoods(progress.hmm, sequences), sequences)
            if best is None or score > best_score:
                best, best_score = progress, score
        assert best is not None
        return best

    def _continued(self, label: str, progress: _Progress) -> _Progress:
        """Leave out what the HMM cannot produce: no training could make it possible."""
        hmm, corpus, journals = progress
        notes = Journal(label, "start", 0)
        corpus = _long_enough(corpus, hmm.chain, notes)
        possible = log_likelihoods(hmm, corpus.sequences) > -np.inf
        corpus = _keep(corpus, possible, "no path through the model fits", notes)
        return _Progress(hmm, corpus, [*journals, notes])

    def _step(self, label: str, progress: _Progress, index: int, monitor: Monitor) -> _Progress:
        step = self.recipe.steps[index]
        assert isinstance(step, LabelStep)
        journal, random = Journal(label, step.method, index), self.rules.generator(label, index)
        monitor = monitor.between(0, 1, step.method)
        task = LabelTask(progress.corpus.sequences, self.rules, journal, monitor, random)
        hmm = step.fit(progress.hmm, task)
        if isinstance(hmm.emissions, GaussianMixtures):
            kept = drop_empty(hmm.emissions)
            if n_empty := hmm.emissions.n_components - kept.n_components:
                journal.warn(f"{counted(n_empty, 'component')} dropped as empty")
                hmm = replace(hmm, emissions=kept)
        return _Progress(hmm, progress.corpus, [*progress.journals, journal])


def _stages(steps: Sequence[object]) -> list[range]:
    """Runs of per-label steps, and single joint ones. An empty first run only makes the start."""
    stages = [range(0)] if isinstance(steps[0], JointStep) else []
    for is_joint, group in groupby(range(len(steps)), lambda i: isinstance(steps[i], JointStep)):
        indices = list(group)
        runs = [[index] for index in indices] if is_joint else [indices]
        stages += [range(run[0], run[-1] + 1) for run in runs]
    return stages


def _long_enough(corpus: Corpus, chain: Chain, journal: Journal) -> Corpus:
    least = shortest_path(chain)
    reason = f"reaching an exit takes at least {least:,} frames"
    return _keep(corpus, corpus.sequences.lengths >= least, reason, journal)


def _keep(corpus: Corpus, kept: Bools, reason: str, journal: Journal) -> Corpus:
    if kept.all():
        return corpus
    ids = sorted(corpus.select(~kept).ids)
    if not kept.any():
        raise InvalidInput(
            f"label {journal.label!r} has no usable sequence: {reason} ({named(ids)})"
        )
    journal.warn(f"skipped {counted(len(ids), 'sequence')}, as {reason}: {named(ids)}")
    return corpus.select(kept)
