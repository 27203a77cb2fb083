"""The parts of the task that holds a job. Where others can help, it stops and asks for them."""

from collections.abc import Callable
from typing import cast

from trellis_hmm.core.base.parts import Result
from trellis_hmm.core.base.threads import thread_count
from trellis_hmm.core.registry.jobs.rounds import Assignment, Place
from trellis_hmm.worker.parts.checkpoints import CheckpointStore
from trellis_hmm.worker.parts.inputs import HeldInputs
from trellis_hmm.worker.parts.replay import Replay

_TASKS_PER_SLOT = 4  # More would even out the load better, but each task has to retrace the job.


class PartsWanted(BaseException):
    """Unwinds the engine. All that the shard workers need is saved by now."""

    def __init__(self, place: Place, count: int, missing: list[int], n_tasks: int) -> None:
        self.assignments = [
            Assignment(place=place, count=count, indices=missing[task::n_tasks])
            for task in range(min(n_tasks, len(missing)))
        ]


class Coordinator(Replay):
    """`width` tells how many tasks can run at once; work under `least_seconds` stays here."""

    def __init__(
        self,
        store: CheckpointStore,
        inputs: HeldInputs,
        width: Callable[[], int],
        least_seconds: float,
        last_round: Assignment | None,
    ) -> None:
        super().__init__(store, inputs)
        self._width = width
        self._least_seconds = least_seconds
        self._last_round = last_round
        self._summed: list[Place] = []

    def shards(
        self, name: str, work: Callable[[int, int], Result], *, seconds: float, most: int
    ) -> list[Result]:
        place = (*self._place, name)
        if self._last_round and self._last_round.place == place:
            return self._collect(place, work, self._last_round.count)
        count = min(most, self._width_for(seconds))
        while count > 1 and seconds / thread_count() / count < self._least_seconds / 2:
            count -= 1
        if count > 1:
            self._save_state()
            for spent in self._summed:
                self._store.discard(spent)
            raise PartsWanted(place, count, list(range(count)), count)
        return [work(0, 1)]

    def _collect(
        self, place: Place, work: Callable[[int, int], Result], count: int
    ) -> list[Result]:
        places = [(*place, f"{index} of {count}") for index in range(count)]
        self._summed += places
        return [
            cast(Result, outcome.unwrap()) if outcome else work(index, count)
            for index, outcome in enumerate(map(self._store.find, places))
        ]

    def _before_each(self, place: Place, count: int, missing: list[int], seconds: float) -> None:
        # What is missing after its own round was lost or damaged; asking again might never end.
        if len(missing) < 2 or (self._last_round and self._last_round.place == place):
            return
        if (width := self._width_for(seconds * len(missing) / count)) > 1:
            self._save_state()
            raise PartsWanted(place, count, missing, width * _TASKS_PER_SLOT)

    def _width_for(self, seconds: float) -> int:
        """A piece that runs beside others cannot stop the job without wasting their work."""
        is_worth_it = not self._has_siblings and seconds / thread_count() >= self._least_seconds
        return self._width() if is_worth_it else 1
