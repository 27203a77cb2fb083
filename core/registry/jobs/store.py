"""Jobs as their users see them: submit, watch, cancel."""

import re
from collections.abc import Sequence
from typing import IO
from uuid import uuid4

from pydantic import BaseModel
from sqlalchemy import select, update
from sqlalchemy.orm import Session, undefer

from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import Conflict, NotFound
from trellis_hmm.core.evaluation.alignment import check_alignment
from trellis_hmm.core.evaluation.evaluate import check_model_test, check_recipes
from trellis_hmm.core.model.model import front_end_of, refuse_recogniser
from trellis_hmm.core.registry.datasets.rows import find_dataset
from trellis_hmm.core.registry.datasets.snapshot import Snapshot
from trellis_hmm.core.registry.datasets.store import Datasets
from trellis_hmm.core.registry.jobs.files import JobFiles, folder_of
from trellis_hmm.core.registry.jobs.records import Job, JobSummary
from trellis_hmm.core.registry.jobs.requests import (
    REQUEST_FORMAT,
    AlignmentRequest,
    EvaluationRequest,
    TimelineRequest,
    TrainingRequest,
)
from trellis_hmm.core.registry.jobs.textgrids import zip_textgrids
from trellis_hmm.core.registry.jobs.workers import NO_WORKER, present_workers
from trellis_hmm.core.registry.language.references import pinned, references, with_texts
from trellis_hmm.core.registry.language.store import LanguageFiles, find_language_file
from trellis_hmm.core.registry.models.refs import find_version
from trellis_hmm.core.registry.models.versions import Versions
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.paging import FIRST_PAGE, Listing, PageRequest, read_page
from trellis_hmm.core.registry.storage.tables import (
    ACTIVE_STATES,
    JobKind,
    JobLanguageRow,
    JobRow,
    JobState,
    now,
)
from trellis_hmm.core.training.recipes.checks import check_training
from trellis_hmm.core.training.recipes.presets import RecipeSpec


class Jobs:
    def __init__(
        self,
        database: Database,
        datasets: Datasets,
        versions: Versions,
        language: LanguageFiles,
        files: JobFiles,
        limits: Limits,
    ) -> None:
        self._database = database
        self._datasets = datasets
        self._versions = versions
        self._language = language
        self._files = files
        self._limits = limits

    def submit_training(self, request: TrainingRequest) -> Job:
        snapshot = self._datasets.snapshot(request.dataset, request.split)
        base = None
        if request.base is not None:
            ref, base = self._versions.load(request.base)
            request = request.model_copy(update={"base": ref})
            snapshot.check_suits(ref, base)
        specs = pinned([request.recipe], self._language)
        request = request.model_copy(update={"recipe": specs[0]})
        [recipe] = with_texts(specs, self._language)
        check_training(recipe, snapshot.kind, snapshot.entries, base=base, limits=self._limits)
        return self._insert(_new_row("training", request), request.base, snapshot, specs)

    def submit_evaluation(self, request: EvaluationRequest) -> Job:
        snapshot = self._datasets.snapshot(request.dataset, request.split)
        per_speaker, metric = request.per_speaker, request.metric
        if request.model is not None:
            ref, model = self._versions.load(request.model)
            request = request.model_copy(update={"model": ref})
            snapshot.check_suits(ref, model)
            check_model_test(model, snapshot, per_speaker=per_speaker, metric=metric)
        elif request.recipes and request.protocol:
            protocol, specs = request.protocol, pinned(request.recipes, self._language)
            request = request.model_copy(update={"recipes": specs})
            check_recipes(
                with_texts(specs, self._language),
                protocol,
                snapshot,
                per_speaker=per_speaker,
                metric=metric,
                limits=self._limits,
            )
        row = _new_row("evaluation", request)
        return self._insert(row, request.model, snapshot, request.recipes or ())

    def submit_alignment(self, request: AlignmentRequest) -> Job:
        snapshot = self._datasets.snapshot(request.dataset, request.split)
        ref, model = self._versions.load(request.model)
        check_alignment(model, snapshot.entries, self._limits)
        snapshot.check_suits(ref, model)
        row = _new_row("alignment", request.model_copy(update={"model": ref}))
        return self._insert(row, ref, snapshot)

    def submit_timeline(self, request: TimelineRequest, recording: IO[bytes]) -> Job:
        ref, model = self._versions.load(request.model)
        refuse_recogniser(model)
        front_end_of(model, request.name)  # refuses a model that takes no audio
        row = _new_row("timeline", request.model_copy(update={"model": ref}))
        with self._files.blobs.provisional(folder_of(row.id)):
            row.recording_digest = self._files.store_recording(row.id, recording)
            return self._insert(row, ref)

    def get(self, job_id: str) -> Job:
        with self._database.reading() as session:
            row = _find(session, job_id)
            job = Job.model_validate(row)
            if not (job.has_ended or row.worker or present_workers(session)):
                job.held_up = NO_WORKER
        return job

    def write_files(self, job: Job, file: IO[bytes]) -> None:
        """As a zip."""
        if job.kind != "alignment":
            raise NotFound(f"job {job.id} has no files; only an alignment does")
        if job.state != "succeeded":
            raise Conflict(
                f"job {job.id} has files only once it succeeds; its state is {job.state}"
            )
        with self._database.reading() as session:
            zip_textgrids(session, job.id, file)

    def page(
        self,
        page: PageRequest = FIRST_PAGE,
        *,
        state: JobState | None = None,
        kind: JobKind | None = None,
    ) -> Listing[JobSummary]:
        filters = {field: value for field, value in {"state": state, "kind": kind}.items() if value}
        with self._database.reading() as session:
            query = select(JobRow).filter_by(**filters)
            rows, cursor = read_page(session, query, JobRow.key, page, newest_first=True)
        return Listing([JobSummary.model_validate(row) for row in rows], cursor)

    def cancel(self, job_id: str) -> Job:
        """Takes effect at once: the worker's next write finds the job no longer its own."""
        with self._database.writing_briefly() as session:
            row = _find(session, job_id)
            session.execute(
                update(JobRow)
                .where(JobRow.key == row.key, JobRow.state.in_(ACTIVE_STATES))
                .values(state="cancelled", stage=None, finished_at=now())
            )
        self._files.clear(job_id)
        return self.get(job_id)

    def _insert(
        self,
        row: JobRow,
        ref: str | None,
        data: Snapshot | None = None,
        specs: Sequence[RecipeSpec] = (),
    ) -> Job:
        with self._database.writing() as session:
            # The locks keep a deletion from slipping in before the job is there to forbid it.
            if data is not None:
                if find_dataset(session, data.name, lock=True).key != data.dataset_key:
                    raise Conflict(f"data set '{data.name}' was replaced just now; try again")
                row.dataset_key, row.last_sequence_key = data.dataset_key, data.last_key
            if ref is not None:
                row.version_key = find_version(session, ref, lock=True).key
            row.announced_at = now()
            session.add(row)
            session.flush()
            for kind, name in {pair for spec in specs for pair in references(spec).items()}:
                file = find_language_file(session, kind, name, lock=True)
                session.add(JobLanguageRow(job_id=row.id, file_key=file.key))
            return Job.model_validate(row)


def _new_row(kind: JobKind, request: BaseModel) -> JobRow:
    document = request.model_dump(mode="json", exclude_unset=True)
    return JobRow(id=str(uuid4()), kind=kind, request=document, request_format=REQUEST_FORMAT)


def _find(session: Session, job_id: str) -> JobRow:
    query = select(JobRow).filter_by(id=job_id).options(undefer(JobRow.result))
    row = session.scalar(query) if re.fullmatch("[0-9a-f-]+", job_id) else None
    if row is None:
        raise NotFound(f"there is no job {quote(job_id)}")
    return row
