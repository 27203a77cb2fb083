"""Maximum-likelihood linear regression (MLLR): one affine map for the means of many Gaussians."""

from typing import Literal

import numpy as np

from trellis_hmm.core.base.arrays import Floats

MapKind = Literal["full", "diagonal", "shift", "none"]

_FRAMES_PER_PARAMETER = 10  # in one row of the map
_GAUSSIANS_PER_PARAMETER = 2
_RIDGE = 1e-6


def affordable(occupancy: Floats, dimension: int, most: MapKind = "full") -> MapKind:
    """The richest map, up to `most`, that Gaussians with these frame counts can pin down."""
    n_frames, n_seen = occupancy.sum(), np.minimum(occupancy, 1).sum()
    sizes: dict[MapKind, int] = {"full": dimension + 1, "diagonal": 2}
    for transform in list(sizes)[["full", "diagonal", "shift", "none"].index(most) :]:
        size = sizes[transform]
        if n_frames >= _FRAMES_PER_PARAMETER * size and n_seen >= _GAUSSIANS_PER_PARAMETER * size:
            return transform
    return "shift" if n_frames >= 1 - 1e-9 else "none"


def regress(
    means: Floats, variances: Floats, occupancy: Floats, first: Floats, transform: MapKind
) -> Floats:
    """New means (K, D), from `first` = Σ γ·(x − μ). Each row of the map is solved on its own."""
    if transform == "none":
        return means
    shares = occupancy / occupancy.sum()
    centred = means - shares @ means
    inputs = centred / np.sqrt(shares @ (centred**2 + variances))
    precisions, pulls = occupancy[:, None] / variances, first / variances
    if transform == "shift":
        shifted: Floats = means + pulls.sum(axis=0) / precisions.sum(axis=0)
        return shifted

    # Axis 0 is the row of the map, and the last axis is what that row sees of a mean.
    ones = np.ones((*inputs.T.shape, 1))
    if transform == "diagonal":
        bases = np.concatenate([ones, inputs.T[:, :, None]], axis=2)
    else:
        shared = np.hstack([ones[0], inputs])
        bases = np.broadcast_to(shared, (len(ones), *shared.shape))
    grams = np.array(
        [(basis.T * row) @ basis for basis, row in zip(bases, precisions.T, strict=True)]
    )
    # The solution is a change of the means, so the ridge leaves unseen directions as they are.
    grams[:, 1:, 1:] += _RIDGE * grams[:, :1, :1] * np.eye(grams.shape[1] - 1)
    rows = np.linalg.solve(grams, np.einsum("dkp,kd->dp", bases, pulls)[:, :, None])[:, :, 0]
    moved: Floats = means + np.einsum("dkp,dp->kd", bases, rows)
    return moved
