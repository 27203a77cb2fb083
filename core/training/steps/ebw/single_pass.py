"""Scores all labels on a batch, and gathers their statistics while it is still in the cache.

How much a sequence counts for one label depends on its scores under all. Keeping every label's
posteriors until those are known saves a second pass over the data.
"""

from collections.abc import Callable, Sequence

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics
from trellis_hmm.core.emissions.protocol import Posteriors, Sums, add_sums
from trellis_hmm.core.hmm.batches import batch_frames, map_shards
from trellis_hmm.core.hmm.forward_backward import ForwardBackward
from trellis_hmm.core.hmm.model import GraphModel

_MOST_LABELS = 8  # With more, most take no part in a sequence, and a second pass can skip them.
_MOST_PARAMETERS = 10**6  # Every shard holds sums for every label.


def fits_in_one_pass(models: Sequence[GraphModel], sequences: Sequences) -> bool:
    """Each label must then give the posteriors of a whole batch at once."""
    return (
        2 <= len(models) <= _MOST_LABELS
        and sum(model.emissions.n_parameters for model in models) <= _MOST_PARAMETERS
        and sequences.lengths.max() <= min(batch_frames(model.emissions) for model in models)
        and not any(model.graph().is_long for model in models)
    )


def accumulate_all(
    models: Sequence[GraphModel],
    sequences: Sequences,
    weigh: Callable[[slice, Floats], Floats],
    tick: Callable[[], None],
) -> tuple[Floats, list[GaussianStatistics]]:
    """The log-likelihoods (S, L), and each label's statistics.

    `weigh` takes a run of sequences and their log-likelihoods, and gives their weights, (n, L).
    """

    def run(shard: list[slice]) -> tuple[Floats, list[Sums]]:
        found: list[Posteriors] = []
        recursions = [
            ForwardBackward(model.graph(), model.emissions, found.append) for model in models
        ]
        sums, tables = [model.emissions.new_sums() for model in models], []
        for which in shard:
            tick()
            batch = sequences.select(which)
            tables.append(np.column_stack([recursion.run(batch) for recursion in recursions]))
            for label, weights in enumerate(weigh(which, tables[-1]).T):
                if weights.any():
                    counted = found[label]._replace(weights=weights.repeat(batch.lengths))
                    models[label].emissions.accumulate(batch.values, counted, sums[label])
            found.clear()
        return np.concatenate(tables), sums

    tables, sums = zip(*map_shards(run, sequences, models[0].emissions), strict=True)
    by_label = zip(models, zip(*sums, strict=True), strict=True)
    return np.concatenate(tables), [
        h.emissions.statistics(add_sums(parts)) for h, parts in by_label
    ]
