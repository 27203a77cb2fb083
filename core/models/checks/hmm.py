"""What one HMM must satisfy to be scored. Errors name the state and row at fault."""

import numpy as np

from trellis_hmm.core.base.arrays import LARGEST_VALUE, Floats
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.models.emissions import GaussianMixtures, SymbolTables
from trellis_hmm.core.models.hmm import Chain, Hmm

SUM_TOLERANCE = 1e-6
SMALLEST_VARIANCE = 1e-100  # Squared distances divided by it stay inside float64.


def check_hmm(hmm: Hmm, where: str, limits: Limits = DEFAULT_LIMITS) -> None:
    _check_chain(hmm.chain, where, limits)
    emissions = hmm.emissions
    if isinstance(emissions, GaussianMixtures):
        check_mixtures(emissions, where, limits)
    else:
        _check_tables(emissions, where, limits)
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


def _check_tables(tables: SymbolTables, where: str, limits: Limits) -> None:
    if tables.probabilities.ndim != 2:
        raise InvalidInput(f"{where}: probabilities must be states × symbols")
    limits.check("symbols", tables.n_symbols, where)
    for state, row in enumerate(tables.probabilities):
        check_distribution(row, f"{where}, state {state}: probabilities")


def check_mixtures(mixtures: GaussianMixtures, where: str, limits: Limits) -> None:
    if mixtures.means.ndim != 2 or mixtures.means.size == 0:
        raise InvalidInput(f"{where}: means must be components × dimensions, and not empty")
    k, d = mixtures.means.shape
    limits.check("dimensions", d, where)
    check_shape(mixtures.weights, (k,), f"{where}: weights")
    check_shape(
        mixtures.covariances, (k, d, d) if mixtures.is_full else (k, d), f"{where}: covariances"
    )
    offsets = mixtures.offsets
    is_list = offsets.ndim == 1 and offsets.size > 1 and offsets.dtype.kind == "i"
    if not (is_list and offsets[0] == 0 and offsets[-1] == k and mixtures.sizes.min() > 0):
        raise InvalidInput(f"{where}: every state must own at least one of the {k} components")
    limits.check("components", int(mixtures.sizes.max()), where)
    for index, state in enumerate(mixtures.states()):
        _check_state(state, f"{where}, state {index}")


def _check_state(state: GaussianMixtures, where: str) -> None:
    check_distribution(state.weights, f"{where}: weights")
    check_range(state.means, -LARGEST_VALUE, LARGEST_VALUE, f"{where}: means")
    widest = 4 * LARGEST_VALUE**2
    check_range(state.variances, SMALLEST_VARIANCE, widest, f"{where}: variances")
    if not state.is_full:
        return
    check_range(state.covariances, -widest, widest, f"{where}: covariances")
    for component, matrix in enumerate(state.covariances):
        spread = np.sqrt(matrix.diagonal())
        if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(spread, spread)).any():
            raise InvalidInput(f"{where}: covariances[{component}] is not symmetric")
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise InvalidInput(
                f"{where}: covariances[{component}] is not positive definite"
            ) from None


def check_shape(values: Floats, shape: tuple[int, ...], where: str) -> None:
    if values.shape != shape:
        raise InvalidInput(f"{where} must have shape {shape}, not {values.shape}")


def check_range(values: Floats, lowest: float, highest: float, where: str) -> None:
    wrong = ~((values >= lowest) & (values <= highest))
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0])
        sign = "positive, " if lowest > 0 else ""
        raise InvalidInput(
            f"{where}{''.join(f'[{i}]' for i in place)} is {values[place]}; "
            f"it must be {sign}finite and from {lowest:g} to {highest:g}"
        )


def check_distribution(values: Floats, where: str) -> None:
    wrong = ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        raise InvalidInput(f"{where} holds {values[wrong][0]}, which is not a probability")
    with np.errstate(over="ignore"):
        total = values.sum()
    if abs(total - 1) > SUM_TOLERANCE:
        raise InvalidInput(f"{where} sums to {total:.9g}, not 1")
