"""Scores all labels on a batch, and gathers their statistics while it is still in the cache.

How much a sequence counts for one label depends on its scores under all. Keeping every label's
posteriors until those are known saves sweeping the data a second time.
"""

from collections.abc import Callable, Sequence

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.mixtures import as_mixtures
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics
from trellis_hmm.core.emissions.protocol import Posteriors, add_sums
from trellis_hmm.core.inference.batches import batch_frames, map_shards
from trellis_hmm.core.inference.sweeps import Sweeper
from trellis_hmm.core.models.hmm import Hmm

_MOST_LABELS = 8  # With more, most take no part in a sequence, and a second sweep can skip them.
_MOST_PARAMETERS = 10**6  # Every shard holds sums for every label.


def fits_in_one_sweep(hmms: Sequence[Hmm], sequences: Sequences) -> bool:
    return (
        2 <= len(hmms) <= _MOST_LABELS
        and sum(hmm.n_parameters for hmm in hmms) <= _MOST_PARAMETERS
        and sequences.lengths.max() <= min(batch_frames(h.emissions) for h in hmms)
    )


def sweep_all(
    hmms: Sequence[Hmm],
    sequences: Sequences,
    weigh: Callable[[Ints, Floats], Floats],
    tick: Callable[[], None],
) -> tuple[Floats, list[GaussianStatistics]]:
    """The log-likelihoods (S, L), and each label's statistics.

    `weigh` takes some sequences' indices and log-likelihoods, and gives their weights, (n, L).
    """
    scorers = [as_mixtures(hmm.emissions) for hmm in hmms]

    def sweep(batches: list[Sequences]) -> tuple[Floats, list[tuple[Floats, ...]]]:
        kept: list[list[Posteriors]] = [[] for _ in hmms]
        sweepers = [Sweeper(hmm, own.append) for hmm, own in zip(hmms, kept, strict=True)]
        sums: list[tuple[Floats, ...]] = [scorer.new_sums() for scorer in scorers]
        tables = []
        for batch in batches:
            tick()
            tables.append(np.column_stack([sweeper.run(batch) for sweeper in sweepers]))
            indices = batch.weights.astype(np.int64)
            weights = weigh(indices, tables[-1])
            for scorer, pieces, own, column in zip(scorers, kept, sums, weights.T, strict=True):
                for piece in pieces if column.any() else ():
                    per_frame = column[piece.weights.astype(np.int64) - indices[0]]
                    scorer.accumulate(batch.values, piece._replace(weights=per_frame), own)
                pieces.clear()
        return np.concatenate(tables), sums

    # Numbers in place of weights tell which sequence each frame of a piece belongs to.
    numbered = sequences.reweighted(np.arange(len(sequences), dtype=np.float64))
    with serial_blas():
        tables, sums = zip(*map_shards(sweep, numbered, scorers[0]), strict=True)
    by_label = zip(scorers, zip(*sums, strict=True), strict=True)
    return np.concatenate(tables), [scorer.statistics(add_sums(own)) for scorer, own in by_label]
