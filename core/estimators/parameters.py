"""An HMM's parameters as arrays, in hmmlearn's shapes."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.faults import validated
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.emissions.families import FamilyNames, from_arrays
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.errors import InvalidInput


def read_only(values: Floats) -> Floats:
    """Writing to a copy would silently do nothing, and writing to the original would corrupt it."""
    view = values.view()
    view.flags.writeable = False
    return view


def by_state(mixtures: GaussianMixtures, values: Floats, *, padding: float | None) -> Floats:
    """(K, …) as (N, M, …). A smaller mixture is filled with `padding`, or its last component."""
    places, sizes = np.arange(mixtures.sizes.max()), mixtures.sizes[:, None]
    table: Floats = values[mixtures.offsets[:-1, None] + np.minimum(places, sizes - 1)]
    if padding is not None:
        table[places >= sizes] = padding
    return read_only(table)


def mixtures_from(
    means: ArrayLike, covars: ArrayLike, weights: ArrayLike | None
) -> GaussianMixtures:
    centres, spreads = floats(means, "means"), floats(covars, "covars")
    if centres.ndim != (2 if weights is None else 3) or centres.size == 0:
        raise InvalidInput(
            "means must be states × dimensions, or states × components × dimensions with "
            f"weights, but has shape {centres.shape}"
        )
    *leading, dimension = centres.shape
    if spreads.shape not in (centres.shape, (*centres.shape, dimension)):
        raise InvalidInput(
            f"covars must have shape {centres.shape} for variances or "
            f"{(*centres.shape, dimension)} for full matrices, but has {spreads.shape}"
        )
    shares = np.ones(leading) if weights is None else floats(weights, "weights")
    if list(shares.shape) != leading:
        raise InvalidInput(f"weights must have shape {tuple(leading)}, but has {shares.shape}")
    return GaussianMixtures(
        np.arange(len(centres) + 1) * (shares.size // len(centres)),
        shares.ravel(),
        centres.reshape(-1, dimension),
        spreads.reshape(shares.size, *spreads.shape[len(leading) :]),
    )


class _Names(Options):
    emissions: FamilyNames


def emissions_from(
    names: str | Sequence[str], parameters: Mapping[str, ArrayLike], n_states: int
) -> Emissions:
    checked = validated(_Names, {"emissions": names}, "emissions").emissions
    arrays = {name: floats(values, name) for name, values in parameters.items()}
    return from_arrays(checked, arrays, np.ones(n_states, np.int64))


def floats(values: ArrayLike, name: str) -> Floats:
    try:
        return np.array(values, np.float64, order="C", ndmin=1)
    except (TypeError, ValueError):
        raise InvalidInput(f"{name} must be a rectangular array of numbers") from None
