"""Jobs, while they run and afterwards."""

from typing import get_args

from fastapi import APIRouter, Request, Response

from trellis_hmm.app.service import RegistryDep
from trellis_hmm.app.web.figures.curves import training_curves
from trellis_hmm.app.web.parameters import ROWS, Cursor
from trellis_hmm.app.web.rendering import PageRoute, render
from trellis_hmm.core.registry.jobs.curves import history_so_far
from trellis_hmm.core.registry.jobs.workers import NO_WORKER
from trellis_hmm.core.registry.storage.paging import PageRequest
from trellis_hmm.core.registry.storage.tables import JobState

router = APIRouter(prefix="/ui/jobs", route_class=PageRoute)


@router.get("")
def jobs_page(
    request: Request, registry: RegistryDep, state: JobState | None = None, cursor: Cursor = None
) -> Response:
    listing = registry.jobs.page(PageRequest(ROWS, cursor), state=state)
    values = {"state": state, "states": get_args(JobState), "cursor": cursor}
    held_up = None if registry.workers.count() else NO_WORKER
    return render(request, "jobs/list.html", 200, listing=listing, held_up=held_up, **values)


@router.get("/{id}")
def job_page(request: Request, id: str, registry: RegistryDep) -> Response:
    job = registry.jobs.get(id)
    history = job.result.get("history", []) if job.result else history_so_far(registry.database, id)
    return render(request, "jobs/job.html", job=job, curves=training_curves(history))
