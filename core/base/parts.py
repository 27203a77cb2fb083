"""How long work names its pieces, so that a caller can keep them or have them done elsewhere.

Training is deterministic, so the piece with a given name always has the same result.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.threads import parallel_map

Result = TypeVar("Result")
State = TypeVar("State")


class Parts:
    """This one computes everything here and now, and keeps nothing.

    Each piece of work is handed the `Parts` for its own pieces, among which names are distinct.
    Results and states are plain data (arrays, tuples, dataclasses), and no result is changed later.
    `seconds` is a rough guess at what all of the work would take one thread.
    """

    def once(self, name: str, work: Callable[["Parts"], Result]) -> Result:
        return work(self)

    def each(
        self,
        name: str,
        work: Callable[[int, Monitor, "Parts"], Result],
        monitors: Sequence[Monitor],
        *,
        seconds: float,
        in_turn: bool = False,
    ) -> list[Result]:
        """Independent pieces, one for each monitor. They share the threads unless `in_turn`."""
        indices = range(len(monitors))
        return map_indices(lambda index: work(index, monitors[index], self), indices, in_turn)

    def shards(
        self, name: str, work: Callable[[int, int], Result], *, seconds: float, most: int
    ) -> list[Result]:
        """`work(index, count)` for every index, with whatever count suits, up to `most`."""
        return [work(0, 1)]

    def checkpoint(self, state: object) -> None:
        """Offer all that this piece would need to go on from here. It is cheap to call."""

    def resume(self, fresh: State) -> State:
        """The last checkpoint of this piece that was kept, or else `fresh`."""
        return fresh

    def loaded(self, key: Hashable, load: Callable[[], Result]) -> Result:
        """Input that is too large to keep as a result, but that a process may still hold."""
        return load()


def map_indices(
    work: Callable[[int], Result], indices: Sequence[int], in_turn: bool
) -> list[Result]:
    return [work(index) for index in indices] if in_turn else parallel_map(work, indices)


HERE = Parts()
