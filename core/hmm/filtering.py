"""What the past alone says of the present state, and what a chain does from there on."""

from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.base.compiled import kernel
from trellis_hmm.core.base.scaled import as_logs
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions

_TRUSTED = 1e-250  # A sum this large lost nothing to underflow.
_SQUARINGS = 60


class Filtered(NamedTuple):
    probabilities: Floats  # (T, N) P(state at t | frames up to t)
    surprise: Floats  # (T,) −log p(frame t | frames before t); inf for an impossible frame


def filtered(hmm: Hmm, values: Values) -> Filtered:
    """A frame that is impossible says nothing about the state, and the filter goes on."""
    packed, chain = Sequences.pack([values]), hmm.transitions
    with serial_blas():
        cells, _ = hmm.emissions.score(packed.values, packed.rows(), range(hmm.n_states))
    table, surprise = as_logs(*cells), np.empty(len(values))
    source, target = np.array(np.nonzero(chain.matrix), order="C")
    with np.errstate(divide="ignore"):
        _filter(np.log(chain.start), source, target, chain.matrix[source, target], table, surprise)
    return Filtered(table, surprise)


def forecast(chain: Transitions, present: Floats, steps: int) -> Floats:
    """(steps, N) the probabilities of the next states, given that the sequence goes on."""
    table = np.empty((steps, chain.n_states))
    with serial_blas():
        for step in range(steps):
            if not (present := present @ chain.matrix).any():
                raise InvalidInput(f"the model ends every sequence before step {step + 1}")
            table[step] = present = present / present.sum()
    return table


def stationary(chain: Transitions) -> Floats:
    """(N,) each state's share of the time in the long run, from the start and without the exits."""
    # Lingering in every state alike changes no share, and makes even a periodic chain converge.
    power = _as_shares(chain.matrix + np.diag(~chain.matrix.any(axis=1))) + np.eye(chain.n_states)
    with serial_blas():
        for _ in range(_SQUARINGS):
            power = _as_shares(power @ power)
            power[power < 1e-150] = 0.0  # Products that underflow are slow.
        return _as_shares(chain.start @ power)


def durations(chain: Transitions) -> Floats:
    """(N,) the mean number of frames in one stay; inf for a state that is never left."""
    moves = chain.matrix - np.diag(chain.matrix.diagonal())
    with np.errstate(divide="ignore"):
        frames: Floats = 1 / (moves.sum(axis=1) + (0 if chain.exit is None else chain.exit))
    return frames


def _as_shares(rows: Floats) -> Floats:
    shares: Floats = rows / rows.sum(axis=-1, keepdims=True)
    return shares


@kernel
def _filter(
    predicted: Floats, source: Ints, target: Ints, arcs: Floats, table: Floats, surprise: Floats
) -> None:
    """`predicted` is the log of the start. `table` turns from log-densities into probabilities."""
    n = len(predicted)
    logs, sums = np.empty(n), np.empty(n)
    for t in range(len(table)):
        top = -np.inf
        for j in range(n):
            logs[j] = predicted[j] + table[t, j]
            top = max(top, logs[j])
        is_possible = top > -np.inf
        if not is_possible:
            for j in range(n):
                logs[j] = predicted[j]
                top = max(top, logs[j])
        if top == -np.inf:  # Every path has ended.
            table[t:], surprise[t:] = 0.0, np.inf
            return
        total = 0.0
        for j in range(n):
            logs[j] -= top
            table[t, j] = np.exp(logs[j])
            total += table[t, j]
        log_total = np.log(total)
        surprise[t] = -(top + log_total) if is_possible else np.inf
        for j in range(n):
            table[t, j] /= total
            sums[j] = 0.0
        for arc in range(len(arcs)):
            sums[target[arc]] += table[t, source[arc]] * arcs[arc]
        for j in range(n):
            predicted[j] = np.log(sums[j]) if sums[j] > _TRUSTED else -np.inf
        # A state far behind the others may yet be the only one that fits.
        for arc in range(len(arcs)):
            if sums[target[arc]] <= _TRUSTED and logs[source[arc]] > -np.inf:
                along = logs[source[arc]] - log_total + np.log(arcs[arc])
                predicted[target[arc]] = np.logaddexp(predicted[target[arc]], along)
