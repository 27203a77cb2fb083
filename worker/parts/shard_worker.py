"""The parts of a task that retraces a job as far as its assignment, does that, and stops."""

from collections.abc import Callable, Sequence
from functools import partial

from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.parts import Parts, Result, map_indices
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.registry.jobs.rounds import Assignment, Place
from trellis_hmm.worker.parts.checkpoints import CheckpointStore, Outcome
from trellis_hmm.worker.parts.inputs import HeldInputs
from trellis_hmm.worker.parts.replay import Replay, Work


class AssignmentDone(BaseException):
    """Unwinds the engine. The assignment's results are saved by now."""


class ShardWorker(Replay):
    def __init__(
        self,
        store: CheckpointStore,
        inputs: HeldInputs,
        assignment: Assignment,
        arrive: Callable[[], None],
    ) -> None:
        super().__init__(store, inputs)
        self._assignment = assignment
        self._arrive = arrive

    def each(
        self,
        name: str,
        work: Work[Result],
        monitors: Sequence[Monitor],
        *,
        seconds: float,
        in_turn: bool = False,
    ) -> list[Result]:
        place = (*self._place, name)
        if place != self._assignment.place:
            return super().each(name, work, monitors, seconds=seconds, in_turn=in_turn)

        def do(index: int) -> None:
            self._settle((*place, str(index)), partial(work, index, monitors[index]))
            monitors[index].report(1.0)

        monitors[self._assignment.indices[0]].report(0.0)
        self._do_assignment(do, in_turn)
        raise AssignmentDone

    def shards(
        self, name: str, work: Callable[[int, int], Result], *, seconds: float, most: int
    ) -> list[Result]:
        place, count = (*self._place, name), self._assignment.count
        if place != self._assignment.place:
            return [work(0, 1)]

        def do(index: int) -> None:
            self._settle((*place, f"{index} of {count}"), lambda _: work(index, count))

        self._do_assignment(do, in_turn=True)
        raise AssignmentDone

    def checkpoint(self, state: object) -> None:
        if (
            self._place != self._assignment.place[: len(self._place)]
        ):  # Those are the coordinator's.
            super().checkpoint(state)

    def _do_assignment(self, do: Callable[[int], None], in_turn: bool) -> None:
        self._arrive()
        map_indices(do, self._assignment.indices, in_turn)
        self._store.save()

    def _settle(self, place: Place, work: Callable[[Parts], object]) -> None:
        try:
            if self._store.find(place) is None:
                self._compute(place, work)
        except InvalidInput as refusal:
            self._store.put(place, Outcome(None, str(refusal)), supersedes=[])
