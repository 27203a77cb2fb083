"""The maximisation step: parameters from statistics. What saw no data keeps its old value."""

from dataclasses import replace

import numpy as np

from trellis_hmm.core.base.arrays import Floats, normalised_rows
from trellis_hmm.core.inference.statistics import Statistics
from trellis_hmm.core.models.hmm import Chain


def update_chain(chain: Chain, start: Floats, transitions: Floats, ends: Floats) -> Chain:
    """From expected counts. A count needs a non-zero probability, so zeros stay zero."""
    new_start = start / start.sum() * (1 - chain.bypass) if start.any() else chain.start
    if chain.exit is None:
        return replace(
            chain, start=new_start, transitions=normalised_rows(transitions, chain.transitions)
        )
    old = np.column_stack([chain.transitions, chain.exit])
    rows = normalised_rows(np.column_stack([transitions, ends]), old)
    return Chain(new_start, rows[:, :-1].copy(), rows[:, -1].copy(), chain.bypass)


def update_chain_from(chain: Chain, statistics: Statistics) -> Chain:
    return update_chain(chain, statistics.start, statistics.transitions, statistics.ends)
