"""A training's objective so far, for those who watch it. Its result has the whole history."""

from sqlalchemy import select, update

from trellis_hmm.core.base.training_log import TrainingLog
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import Document, JobRow

_MOST_RUNS = 200  # the latest; a run is one step on one label
_MOST_POINTS = 25  # of a run, since the whole column is written at each change


class CurveWriter:
    """Training threads hand in their logs, and the heartbeat publishes what is new in them."""

    def __init__(self, database: Database, job_id: str) -> None:
        self._database = database
        self._job_id = job_id
        self._logs: dict[str, TrainingLog] = {}
        self._published: dict[str, int] = {}

    def watch(self, log: TrainingLog) -> None:
        self._logs[f"{log.step_index} {log.label}"] = log

    def publish(self) -> None:
        lengths = {run: len(log.history) for run, log in self._logs.copy().items()}
        news = {run: n for run, n in lengths.items() if n and n != self._published.get(run)}
        if not news:
            return
        fresh = {run: _thinned(self._logs[run]) for run in list(news)[-_MOST_RUNS:]}
        is_running = (JobRow.id == self._job_id) & (JobRow.state == "running")
        with self._database.writing_briefly() as session:
            # Other workers may be adding the runs of other labels.
            known = session.scalar(select(JobRow.curves).where(is_running).with_for_update())
            runs = list(((known or {}) | fresh).items())[-_MOST_RUNS:]
            session.execute(update(JobRow).where(is_running).values(curves=dict(runs)))
        self._published |= news


def history_so_far(database: Database, job_id: str) -> list[Document]:
    with database.reading() as session:
        runs = session.scalar(select(JobRow.curves).filter_by(id=job_id)) or {}
    return [entry for run in runs.values() for entry in run]


def _thinned(log: TrainingLog) -> list[Document]:
    history = log.history.copy()
    kept = history[: -1 : len(history) // _MOST_POINTS + 1] + history[-1:]
    return [entry.model_dump(mode="json") for entry in kept]
