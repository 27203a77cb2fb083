"""What one HMM must satisfy to be scored. Errors name the state and row at fault."""

import numpy as np

from trellis_hmm.core.base.checks import check_distribution, check_shape
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.models.hmm import Chain, Hmm


def check_hmm(hmm: Hmm, where: str, limits: Limits = DEFAULT_LIMITS) -> None:
    _check_chain(hmm.chain, where, limits)
    emissions = hmm.emissions
    emissions.check(where, limits)
    if emissions.n_states != hmm.n_states:
        raise InvalidInput(
            f"{where} has {emissions.n_states} states, but start has {hmm.n_states} entries"
        )


def _check_chain(chain: Chain, where: str, limits: Limits) -> None:
    if chain.start.ndim != 1 or chain.start.size == 0:
        raise InvalidInput(f"{where}: start must list one probability for each state")
    n = chain.n_states
    limits.check("states", n, where)
    check_shape(chain.transitions, (n, n), f"{where}: transitions")
    if not 0 <= chain.bypass < 1:
        raise InvalidInput(f"{where}: bypass is {chain.bypass}; it must be from 0 to under 1")
    name = "start with bypass" if chain.bypass else "start"
    check_distribution(np.append(chain.start, chain.bypass), f"{where}: {name}")
    rows, suffix = chain.transitions, ""
    if chain.exit is not None:
        check_shape(chain.exit, (n,), f"{where}: exit")
        rows, suffix = np.column_stack([rows, chain.exit]), " with its exit"
    for index, row in enumerate(rows):
        check_distribution(row, f"{where}: transitions row {index}{suffix}")
    if chain.exit is not None and not chain.exit.any():
        raise InvalidInput(f"{where}: exit is 0 in every state, so no path could end; leave it out")
