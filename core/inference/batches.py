"""Divides sequences into cache-sized batches, and batches into shards for the threads.

The division depends on the data and the model alone, never on the number of threads.
"""

from collections.abc import Callable
from typing import TypeVar

from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.protocol import Scorer

Batch = TypeVar("Batch")
Result = TypeVar("Result")

CELL_BYTES = 16
MOST_SHARDS = 32  # Each shard holds a set of sums until all are added.
_BATCH_BYTES = 2**21


def batch_frames(scorer: Scorer) -> int:
    frame_bytes = scorer.responsibility_bytes + CELL_BYTES * scorer.n_states
    return min(max(_BATCH_BYTES // frame_bytes, 512), 8192)


def map_shards(
    work: Callable[[list[Sequences]], Result], sequences: Sequences, scorer: Scorer
) -> list[Result]:
    """Call `work` on consecutive lists of batches, in parallel, and return its results in order."""
    n_frames = max(sequences.n_frames, 1)
    count = -(-n_frames // batch_frames(scorer))
    if count < MOST_SHARDS:
        count = 1 << (count - 1).bit_length()  # So that 2, 4 or 8 threads finish together.
    shards = into_shards(sequences.runs(-(-n_frames // count)))
    return parallel_map(lambda shard: work([sequences.select(run) for run in shard]), shards)


def into_shards(batches: list[Batch]) -> list[list[Batch]]:
    count, n = len(batches), min(len(batches), MOST_SHARDS)
    return [batches[count * i // n : count * (i + 1) // n] for i in range(n)]
