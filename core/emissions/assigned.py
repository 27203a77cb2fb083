"""Scores and statistics of frames that are already assigned to states."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.scaled import as_logs
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.protocol import Emissions, Posteriors, Sums, add_sums

_RUN_FRAMES = 8192
_SHARD_FRAMES = 12288
_MOST_SHARDS = 16

Result = TypeVar("Result")


def assigned_log_densities(emissions: Emissions, frames: StateFrames) -> Floats:
    """(F,) the log-density of each entry in its state."""
    log_densities = np.empty(len(frames.rows))

    def score(runs: list[tuple[range, slice]]) -> None:
        for state, entries in runs:
            cells, _ = emissions.score(frames.values, frames.rows[entries], state)
            log_densities[entries] = as_logs(*cells)[:, 0]

    _map_shards(score, frames)
    return log_densities


def gather_statistics(emissions: Emissions, frames: StateFrames) -> Any:
    def gather(runs: list[tuple[range, slice]]) -> Sums:
        sums = emissions.new_sums()
        for state, entries in runs:
            rows, weights = frames.rows[entries], frames.weights[entries]
            certain = Posteriors(rows, state, np.ones((len(rows), 1)), weights)
            emissions.accumulate(frames.values, certain, sums)
        return sums

    return emissions.statistics(add_sums(_map_shards(gather, frames)))


def _map_shards(
    work: Callable[[list[tuple[range, slice]]], Result], frames: StateFrames
) -> list[Result]:
    """Each shard is a list of runs: a single state, and some of its entries."""

    def run(shard: int) -> Result:
        edges = np.clip(frames.offsets, count * shard // n, count * (shard + 1) // n).tolist()
        return work(
            [
                (range(state, state + 1), slice(start, min(start + _RUN_FRAMES, edges[state + 1])))
                for state in range(frames.n_states)
                for start in range(edges[state], edges[state + 1], _RUN_FRAMES)
            ]
        )

    count = len(frames.rows)
    n = min(1 << (count // _SHARD_FRAMES).bit_length(), _MOST_SHARDS)  # Even for the threads.
    return parallel_map(run, range(n))
