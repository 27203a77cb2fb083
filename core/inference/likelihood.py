"""Likelihoods over all paths, and the forward, backward and posterior tables of a sequence."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from trellis_hmm.core.base.arrays import Floats, Values
from trellis_hmm.core.base.scaled import as_logs
from trellis_hmm.core.base.threads import parallel_map, serial_blas
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.protocol import Posteriors
from trellis_hmm.core.inference.batches import map_shards
from trellis_hmm.core.inference.graph import graph_of
from trellis_hmm.core.inference.sweeps import Sweeper
from trellis_hmm.core.kernels import lattice
from trellis_hmm.core.models.hmm import Chain, Hmm

_THREADS_FROM_FRAMES = 2048  # Waking threads costs more than a short clip does.


def log_likelihoods(hmm: Hmm, sequences: Sequences, beam: float = math.inf) -> Floats:
    """(S,) log P(sequence), in nats; -inf where no path fits."""

    def sweep(batches: list[Sequences]) -> Floats:
        sweeper = Sweeper(hmm)
        return np.concatenate([sweeper.run(batch, beam) for batch in batches])

    with serial_blas():
        return np.concatenate([[], *map_shards(sweep, sequences, hmm.emissions)])


def log_likelihood_table(hmms: Sequence[Hmm], sequences: Sequences) -> Floats:
    """(S, H) the log-likelihood of every sequence under every HMM."""
    with serial_blas():
        if sequences.n_frames < _THREADS_FROM_FRAMES:
            return np.column_stack([log_likelihoods(hmm, sequences) for hmm in hmms])
        return np.column_stack(parallel_map(lambda hmm: log_likelihoods(hmm, sequences), hmms))


def posteriors(hmm: Hmm, values: Values) -> Floats:
    """(T, N) P(state at t | sequence); all 0 if no path fits."""
    table = np.zeros((len(values), hmm.n_states))

    def fill(piece: Posteriors) -> None:
        table[piece.rows[:, None], piece.states] = piece.occupancy

    with serial_blas():
        Sweeper(hmm, fill).run(Sequences.pack([values]))
    return table


def forward(hmm: Hmm, values: Values) -> Floats:
    """(T, N) log P(frames up to t, state at t)."""
    chain = hmm.chain
    reversed_chain = Chain(np.ones(hmm.n_states), chain.transitions.T, chain.start)
    return _log_ahead(Hmm(reversed_chain, hmm.emissions), values[::-1])[::-1]


def backward(hmm: Hmm, values: Values) -> Floats:
    """(T, N) log P(frames after t, and the exit if there is one | state at t)."""
    chain = hmm.chain
    from_anywhere = Chain(np.ones(hmm.n_states), chain.transitions, chain.exit)
    ahead = _log_ahead(Hmm(from_anywhere, hmm.emissions), values)
    table = np.zeros(ahead.shape)
    with np.errstate(divide="ignore"):
        for state, row in enumerate(np.log(chain.transitions)):
            table[:-1, state] = logsumexp(ahead[1:] + row, axis=1)
        if chain.exit is not None:
            table[-1] = np.log(chain.exit)
    return table


def _log_ahead(hmm: Hmm, values: Values) -> Floats:
    """(T, N) log P(frames from t on | state at t)."""
    packed = Sequences.pack([values])
    with serial_blas():
        cells, _ = hmm.emissions.score(packed.values, packed.rows(), range(hmm.n_states))
    arcs = graph_of(hmm.chain).arcs
    lattice.backward(arcs, cells, 0, 0, True, math.inf, lattice.Work.of(arcs))
    return as_logs(*cells)
