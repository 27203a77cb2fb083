"""What Gaussian mixtures must satisfy to be scored. Errors name the state at fault."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from trellis_hmm.core.base.arrays import LARGEST_VALUE, Floats, Ints
from trellis_hmm.core.base.checks import (
    SMALLEST_VARIANCE,
    check_distribution,
    check_range,
    check_shape,
)
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.emissions.gmm.statistics import variances_of
from trellis_hmm.core.errors import InvalidInput


def check_mixtures(
    offsets: Ints, weights: Floats, means: Floats, covariances: Floats, where: str, limits: Limits
) -> None:
    if means.ndim != 2 or means.size == 0:
        raise InvalidInput(f"{where}: means must be components × dimensions, and not empty")
    k, d = means.shape
    limits.check("dimensions", d, where)
    check_shape(weights, (k,), f"{where}: weights")
    check_shape(
        covariances, (k, d, d) if covariances.ndim == 3 else (k, d), f"{where}: covariances"
    )
    is_list = offsets.ndim == 1 and offsets.size > 1 and offsets.dtype.kind == "i"
    if not (is_list and offsets[0] == 0 and offsets[-1] == k and np.diff(offsets).min() > 0):
        raise InvalidInput(f"{where}: every state must own at least one of the {k} components")
    limits.check("components", int(np.diff(offsets).max()), where)
    for state, (a, b) in enumerate(pairwise(offsets)):
        _check_state(weights[a:b], means[a:b], covariances[a:b], f"{where}, state {state}")


def check_state_layout(state: Mapping[str, Floats], where: str) -> None:
    """Of one state's parameters, as people write them."""
    if list(state) not in (["weights", "means", "variances"], ["weights", "means", "covariances"]):
        raise InvalidInput(
            f"{where} has {', '.join(state) or 'no fields'}; it needs weights, means and either "
            "variances or covariances, or else probabilities alone"
        )
    k, d = len(state["weights"]), state["means"].shape[-1]
    for name, shape in {"means": (k, d), "variances": (k, d), "covariances": (k, d, d)}.items():
        if name in state and state[name].shape != shape:
            raise InvalidInput(
                f"{where}: {name} has shape {state[name].shape}, "
                f"but {k} weights and {d} dimensions call for {shape}"
            )


def _check_state(weights: Floats, means: Floats, covariances: Floats, where: str) -> None:
    check_distribution(weights, f"{where}: weights")
    check_range(means, -LARGEST_VALUE, LARGEST_VALUE, f"{where}: means")
    widest = 4 * LARGEST_VALUE**2
    check_range(variances_of(covariances), SMALLEST_VARIANCE, widest, f"{where}: variances")
    if covariances.ndim == 2:
        return
    check_range(covariances, -widest, widest, f"{where}: covariances")
    for component, matrix in enumerate(covariances):
        spread = np.sqrt(matrix.diagonal())
        if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(spread, spread)).any():
            raise InvalidInput(f"{where}: covariances[{component}] is not symmetric")
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise InvalidInput(
                f"{where}: covariances[{component}] is not positive definite"
            ) from None
