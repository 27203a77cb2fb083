"""The forward, backward and posterior tables of one sequence."""

import math

import numpy as np
from scipy.special import logsumexp

from trellis_hmm.core.base.arrays import Floats, Values
from trellis_hmm.core.base.scaled import as_logs
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.protocol import Posteriors, Scorer
from trellis_hmm.core.hmm import forward_backward_kernels as kernels
from trellis_hmm.core.hmm.forward_backward import ForwardBackward
from trellis_hmm.core.hmm.graph import Graph
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions


def posteriors(hmm: Hmm, values: Values) -> Floats:
    """(T, N) P(state at t | sequence); all 0 if no path fits."""
    return posteriors_through(hmm.graph(), hmm.emissions, Sequences.pack([values]))[1]


def posteriors_through(
    graph: Graph, scorer: Scorer, sequence: Sequences, beam: float = math.inf
) -> tuple[float, Floats]:
    """The log-likelihood of a sequence that begins at row 0, and its posteriors."""
    table = np.zeros((sequence.n_frames, scorer.n_states))

    def fill(found: Posteriors) -> None:
        rows, states, *_ = found
        columns = slice(states.start, states.stop) if isinstance(states, range) else states
        table[rows[0] : rows[-1] + 1, columns] = found.occupancy

    with serial_blas():
        [log_likelihood] = ForwardBackward(graph, scorer, fill).run(sequence, beam)
    return float(log_likelihood), table


def forward(hmm: Hmm, values: Values) -> Floats:
    """(T, N) log P(frames up to t, state at t)."""
    chain = hmm.transitions
    reversed_chain = Transitions(np.ones(hmm.n_states), chain.matrix.T, chain.start)
    return _log_ahead(Hmm(reversed_chain, hmm.emissions), values[::-1])[::-1]


def backward(hmm: Hmm, values: Values) -> Floats:
    """(T, N) log P(frames after t, and the exit if there is one | state at t)."""
    chain = hmm.transitions
    from_anywhere = Transitions(np.ones(hmm.n_states), chain.matrix, chain.exit)
    ahead = _log_ahead(Hmm(from_anywhere, hmm.emissions), values)
    table = np.zeros(ahead.shape)
    with np.errstate(divide="ignore"):
        for state, row in enumerate(np.log(chain.matrix)):
            table[:-1, state] = logsumexp(ahead[1:] + row, axis=1)
        if chain.exit is not None:
            table[-1] = np.log(chain.exit)
    return table


def _log_ahead(hmm: Hmm, values: Values) -> Floats:
    """(T, N) log P(frames from t on | state at t)."""
    packed = Sequences.pack([values])
    with serial_blas():
        cells, _ = hmm.emissions.score(packed.values, packed.rows(), range(hmm.n_states))
    arcs = hmm.graph().arcs
    kernels.backward(arcs, cells, 0, 0, True, math.inf, kernels.Work.of(arcs))
    return as_logs(*cells)
