"""The two tasks. Either is safe to deliver any number of times: only one call gets the claim."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from trellis_hmm.core.base.logs import log_context
from trellis_hmm.core.base.memory import reserving
from trellis_hmm.core.base.parts import Parts
from trellis_hmm.core.registry.jobs.lease import Lease, PartLease
from trellis_hmm.core.registry.jobs.rounds import Round
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.worker.kinds import Computation, Finish
from trellis_hmm.worker.parts.checkpoints import CheckpointStore
from trellis_hmm.worker.parts.coordinator import Coordinator, PartsWanted
from trellis_hmm.worker.parts.inputs import HeldInputs
from trellis_hmm.worker.parts.shard_worker import AssignmentDone, ShardWorker
from trellis_hmm.worker.reservations import MemoryReservation
from trellis_hmm.worker.scratch import job_folder

log = logging.getLogger(__name__)

Force = Callable[[], None] | None
"""Ends this process, to stop work that goes on after its lease is lost."""

_inputs = HeldInputs()  # A process runs one task at a time.


def run_job(registry: Registry, job_id: str, worker: str, force: Force = None) -> Round | None:
    """Take the job to its end, or to a round of parts, for which the caller sends a chord."""
    lease = registry.queue.claim(job_id, worker)
    if lease is None:
        return None
    settings, round_ = registry.settings, None
    is_start = lease.last_round is None
    store = CheckpointStore(
        registry.blobs,
        job_id,
        settings.checkpoint_seconds,
        is_empty=is_start and lease.attempt == 1,
        is_retry=is_start and lease.attempt > 1,
    )
    parts = Coordinator(
        store, _inputs, registry.workers.width, settings.spread_seconds, lease.last_round
    )
    if is_start:
        log.info("%s %s started", lease.kind, job_id)
    with _attempt(registry, lease, force):
        try:
            finish = _compute(registry, lease, parts)
        except PartsWanted as wanted:
            round_ = lease.hand_out(wanted.assignments)
        else:
            finish(lease)
    if round_ is None:
        job = registry.jobs.get(job_id)
        log.info("%s %s: %s", job.kind, job_id, ", ".join(filter(None, [job.state, job.error])))
    return round_


def run_part(registry: Registry, part_id: str, worker: str, force: Force = None) -> bool:
    """Returns whether that ended the round."""
    lease = registry.queue.claim_part(part_id, worker)
    if lease is None:
        return False
    seconds = registry.settings.checkpoint_seconds
    store = CheckpointStore(registry.blobs, lease.job_id, seconds, is_retry=lease.attempt > 1)
    parts = ShardWorker(store, _inputs, lease.assignment, lease.begin)
    with log_context(job_id=lease.job_id), _attempt(registry, lease, force):
        with suppress(AssignmentDone):
            _compute(registry, lease, parts)
        lease.succeed()
    return registry.queue.is_round_over(lease.job_id)


@contextmanager
def _attempt(registry: Registry, lease: Lease | PartLease, force: Force) -> Iterator[None]:
    """Records any failure inside, and clears up after the job if it has ended."""
    with _inputs.serving(lease.job_id):
        with lease.working(force):
            yield
        if registry.queue.has_ended(lease.job_id):
            _inputs.drop()
            registry.job_files.clear(lease.job_id)


def _compute(registry: Registry, lease: Lease | PartLease, parts: Parts) -> Finish:
    settings = registry.settings
    on_wait = partial(lease.show_stage, "waiting for memory that other jobs hold")
    with job_folder(settings.scratch_dir, lease.id, lease.attempt) as scratch:
        reservation = MemoryReservation(scratch, settings.data_dir / "memory.lock", on_wait)
        with reserving(reservation.grow_to):
            return Computation(registry, lease, parts, _inputs, scratch).run()
