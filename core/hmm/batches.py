"""Divides sequences into cache-sized batches, and batches into shards for the threads.

The division depends on the data and the model alone, never on the number of threads.
"""

import math
from collections.abc import Callable
from typing import TypeVar

from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.threads import parallel_map, serial_blas, thread_count
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.protocol import Scorer

Result = TypeVar("Result")

CELL_BYTES = 16
MOST_SHARDS = 32  # Each shard holds a set of sums until all are added.
WINDOW_FRAMES = 128  # A long graph's window moves on after this many.
KEPT_WINDOW_BYTES = 2**26  # Past this, a window's scores are dropped, and later computed again.
_BATCH_BYTES = 2**21


def batch_frames(scorer: Scorer) -> int:
    frame_bytes = scorer.responsibility_bytes + CELL_BYTES * scorer.n_states
    return min(max(_BATCH_BYTES // frame_bytes, 512), 8192)


def map_shards(
    work: Callable[[list[slice]], Result], sequences: Sequences, scorer: Scorer
) -> list[Result]:
    """Call `work` on consecutive lists of batches, in parallel, and return its results in order."""
    with serial_blas():
        n_frames = max(sequences.n_frames, 1)
        count = -(-n_frames // batch_frames(scorer))
        if count < MOST_SHARDS:
            count = 1 << (count - 1).bit_length()  # So that 2, 4 or 8 threads finish together.
        batches = sequences.runs(-(-n_frames // count))
        count, n = len(batches), min(len(batches), MOST_SHARDS)
        return parallel_map(
            work, [batches[count * i // n : count * (i + 1) // n] for i in range(n)]
        )


def require_window_memory(n_bytes: int) -> None:
    """How much a beam keeps is known only as it goes."""
    require_memory(n_bytes * thread_count(), "aligning so long a sequence with this beam")


def widened(beam: float) -> float:
    """The next beam to try, after one that lost every path."""
    return 4 * beam if beam < 1e6 else math.inf
