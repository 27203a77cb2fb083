"""Parts that are looked up before they are computed. Running a job again then resumes it."""

import time
from collections.abc import Callable, Hashable, Sequence
from copy import copy
from functools import partial
from typing import cast

from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.parts import Parts, Result, State, map_indices
from trellis_hmm.core.errors import Unavailable
from trellis_hmm.core.registry.jobs.rounds import Place
from trellis_hmm.worker.parts.checkpoints import Checkpoint, CheckpointStore, Outcome, Pace
from trellis_hmm.worker.parts.inputs import HeldInputs

Work = Callable[[int, Monitor, Parts], Result]


class Replay(Parts):
    """Each instance stands for the piece at one place, and belongs to the thread that does it."""

    _state: object  # its latest checkpoint, saved or not

    def __init__(self, store: CheckpointStore, inputs: HeldInputs) -> None:
        self._store = store
        self._inputs = inputs
        self._has_siblings = False  # at any level: other pieces under way in this task
        self._enter(())

    def once(self, name: str, work: Callable[[Parts], Result]) -> Result:
        place = (*self._place, name)
        outcome = self._store.find(place) or self._compute(place, work)
        return cast(Result, outcome.unwrap())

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
        outcomes = [self._store.find((*place, str(index))) for index in range(len(monitors))]
        for outcome, monitor in zip(outcomes, monitors, strict=True):
            if outcome:
                monitor.report(1.0)
        missing = [index for index, outcome in enumerate(outcomes) if outcome is None]
        self._before_each(place, len(monitors), missing, seconds)

        def obtain(index: int) -> Result:
            piece = partial(work, index, monitors[index])
            outcome = outcomes[index] or self._compute(
                (*place, str(index)), piece, len(missing) > 1
            )
            return cast(Result, outcome.unwrap())

        return map_indices(obtain, range(len(monitors)), in_turn)

    def checkpoint(self, state: object) -> None:
        self._state = state
        self._store.save_if_due()
        if self._pace.is_due:
            try:
                self._save_state()
            except Unavailable as error:
                self._store.report(error)

    def resume(self, fresh: State) -> State:
        found = self._store.find_checkpoint(self._place)
        if found is None:
            return fresh
        self._serial = found.serial
        return cast(State, found.state)

    def loaded(self, key: Hashable, load: Callable[[], Result]) -> Result:
        return self._inputs.get("corpus", key, load)

    def _before_each(self, place: Place, count: int, missing: list[int], seconds: float) -> None:
        """The moment to have the missing pieces done elsewhere."""

    def _compute(
        self, place: Place, work: Callable[[Parts], object], has_siblings: bool = False
    ) -> Outcome:
        inner = copy(self)
        inner._enter(place)
        inner._has_siblings |= has_siblings
        outcome = Outcome(work(inner))
        self._store.put(place, outcome, supersedes=inner._finished)
        self._finished.append(place)
        self._store.save_if_due()
        return outcome

    def _save_state(self) -> None:
        began = time.monotonic()
        try:
            self._store.save()  # A checkpoint is only reached through the results before it.
            if self._state is not None:
                self._store.save_checkpoint(self._place, Checkpoint(self._serial + 1, self._state))
                self._serial += 1
        finally:
            self._pace.saved(began)

    def _enter(self, place: Place) -> None:
        self._place = place
        self._finished: list[Place] = []
        self._state = None
        self._serial = 0
        self._pace = Pace(self._store.seconds)
