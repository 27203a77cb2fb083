"""What each kind of job does: load its data, call the engine, and store the result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pydantic import BaseModel

from trellis_hmm.core.answers.timeline import make_timeline
from trellis_hmm.core.base.parts import Parts
from trellis_hmm.core.evaluation.alignment import align_corpus
from trellis_hmm.core.evaluation.evaluate import evaluate_model, evaluate_recipes
from trellis_hmm.core.formats.results.alignments import Alignment
from trellis_hmm.core.registry.datasets.snapshot import Snapshot
from trellis_hmm.core.registry.jobs.lease import Lease, PartLease
from trellis_hmm.core.registry.jobs.requests import (
    AlignmentRequest,
    EvaluationRequest,
    TimelineRequest,
    TrainingRequest,
)
from trellis_hmm.core.registry.jobs.results import AlignmentResult, TimelineResult, TrainingResult
from trellis_hmm.core.registry.jobs.textgrids import store_textgrids
from trellis_hmm.core.registry.language.references import with_references, with_texts
from trellis_hmm.core.registry.models.card import Card, Seen, TrainingData
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.training.fit import Training
from trellis_hmm.core.training.preparation import KEPT_FROM_BASE
from trellis_hmm.core.training.train import train
from trellis_hmm.worker.parts.inputs import HeldInputs

Finish = Callable[[Lease], None]
"""Stores what was computed. It takes the lease on the whole job, which a part never has."""


@dataclass(frozen=True)
class Computation:
    registry: Registry
    lease: Lease | PartLease
    parts: Parts
    inputs: HeldInputs
    scratch: Path

    def run(self) -> Finish:
        kinds = {
            "training": self._train,
            "evaluation": self._evaluate,
            "timeline": self._label,
            "alignment": self._align,
        }
        return kinds[self.lease.kind]()

    def _train(self) -> Finish:
        request = TrainingRequest.model_validate(self.lease.request)
        data = self._snapshot(request)
        [recipe] = with_texts([request.recipe], self.registry.language)
        training = train(
            recipe,
            data,
            base=self.registry.versions.load(request.base).model if request.base else None,
            seed=request.seed,
            monitor=self.lease.monitor,
            scratch=self.scratch,
            parts=self.parts,
        )
        n_test = sum(entry.description.split == "test" for entry in data.entries)
        if request.split is None and n_test:
            training.report.warnings.append(
                "no split was chosen, so the training used the test split too "
                f'({n_test:,} sequences); pass "split": "train" to keep them for an evaluation'
            )
        card = _card(self.registry, request, data, training)
        return partial(_register, self.registry, request.name, training, card)

    def _evaluate(self) -> Finish:
        request = EvaluationRequest.model_validate(self.lease.request)
        data, versions = self._snapshot(request), self.registry.versions
        if request.model is not None:
            evaluation = evaluate_model(
                versions.load(request.model).model,
                data,
                name=request.model,
                trained_on=versions.card(request.model).training_entries,
                per_speaker=request.per_speaker,
                metric=request.metric,
                seed=request.seed,
                monitor=self.lease.monitor,
                scratch=self.scratch,
            )
        else:
            assert request.recipes is not None and request.protocol is not None
            evaluation = evaluate_recipes(
                with_texts(request.recipes, self.registry.language),
                request.protocol,
                data,
                per_speaker=request.per_speaker,
                metric=request.metric,
                seed=request.seed,
                monitor=self.lease.monitor,
                scratch=self.scratch,
                parts=self.parts,
            )
            for index, spec in enumerate(request.recipes):
                result = evaluation.results[index]
                result.expanded = result.expanded and with_references(result.expanded, spec)
        return partial(_answer, evaluation)

    def _label(self) -> Finish:
        lease, recording = self.lease, self.scratch / "recording"
        request = TimelineRequest.model_validate(lease.request)
        self.registry.job_files.fetch_recording(lease.job_id, lease.recording_digest, recording)
        with recording.open("rb") as file:
            timeline = make_timeline(
                self.registry.versions.load(request.model).model,
                file,
                request.name,
                request.options,
                limits=self.registry.settings.limits,
                monitor=lease.monitor,
            )
        return partial(_answer, TimelineResult(model=request.model, **dict(timeline)))

    def _align(self) -> Finish:
        request = AlignmentRequest.model_validate(self.lease.request)
        data, model = self._snapshot(request), self.registry.versions.load(request.model).model
        ranking, files = align_corpus(
            model, data.entries, data.example, self.lease.monitor, self.parts
        )
        return partial(
            _answer_with_files, AlignmentResult(model=request.model, **dict(ranking)), files
        )

    def _snapshot(
        self, request: TrainingRequest | EvaluationRequest | AlignmentRequest
    ) -> Snapshot:
        last_key = self.lease.last_sequence_key

        def load() -> Snapshot:
            self.registry.datasets.remeasure(request.dataset)
            return self.registry.datasets.snapshot(
                request.dataset, request.split, last_key=last_key
            )

        return self.inputs.get("snapshot", last_key, load)


def _answer(answer: BaseModel, lease: Lease) -> None:
    with lease.finishing() as (_, result):
        result |= answer.model_dump(mode="json")


def _answer_with_files(answer: BaseModel, files: dict[str, Alignment], lease: Lease) -> None:
    with lease.finishing() as (session, result):
        store_textgrids(session, lease.job_id, files)
        result |= answer.model_dump(mode="json")


def _register(registry: Registry, name: str, training: Training, card: Card, lease: Lease) -> None:
    with (
        registry.versions.draft(training.model, card) as draft,
        lease.finishing() as (session, result),
    ):
        ref = registry.versions.insert(session, name, draft, lease.job_id)
        result |= TrainingResult(model=ref, **dict(training.report)).model_dump(mode="json")


def _card(registry: Registry, request: TrainingRequest, data: Snapshot, training: Training) -> Card:
    inherited = registry.versions.card(request.base).trained_on if request.base else []
    seen = [
        Seen(digest, entry.description.speaker)
        for entry in data.entries
        for digest in entry.digests
    ]
    unused = KEPT_FROM_BASE if request.base else set()
    return Card(
        origin="trained",
        recipe=with_references(training.recipe, request.recipe).model_dump(
            mode="json", exclude=unused
        ),
        seed=request.seed,
        data=TrainingData(
            dataset=request.dataset,
            split=request.split,
            n_sequences=len(data.entries),
            fingerprint=data.fingerprint,
        ),
        base=request.base,
        trained_on=list(dict.fromkeys(inherited + seen)),
        **training.report.model_dump(mode="json"),
    )
