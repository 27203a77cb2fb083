"""How much each state's density would gain from one update on one frame."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.compiled import kernel

_FAR_BELOW = 40.0  # A Gaussian this many nats below its state's best takes no part.


@kernel
def gains(
    frames: Floats,
    offsets: Ints,
    means: Floats,
    whitening: Floats,
    peaks: Floats,
    targets: Floats,
    constants: tuple[float, float, float],
    raw_counts: bool,
) -> tuple[Floats, Floats]:
    """log b(x) and log b'(x) − log b(x), both (T, N).

    Each Gaussian is updated in its own standardised coordinates, z = whitening·(x − μ), where
    whitening is (K, D, D), or (K, D, 1) if diagonal. With `constants` (C, β, κ), a count c and
    a = c / (c + C), its mean becomes a·z and its variance (1 − a)·(a·z² + κ). Then a share 1 − β of
    each is replaced by its `targets` (2, K, D). The count is its posterior, or with `raw_counts`
    its weighted density.
    """
    control, kept, kappa = constants
    n_states, (n_components, dimension) = len(offsets) - 1, means.shape
    log_densities, changes = np.empty((2, len(frames), n_states))
    z, scores = np.empty((n_components, dimension)), np.empty(n_components)
    for t in range(len(frames)):
        for k in range(n_components):
            if whitening.shape[2] == 1:
                for d in range(dimension):
                    z[k, d] = (frames[t, d] - means[k, d]) * whitening[k, d, 0]
            else:
                for d in range(dimension):
                    along = 0.0
                    for e in range(d + 1):
                        along += whitening[k, d, e] * (frames[t, e] - means[k, e])
                    z[k, d] = along
            distance = 0.0
            for d in range(dimension):
                distance += z[k, d] * z[k, d]
            scores[k] = peaks[k] - distance / 2

        for j in range(n_states):
            components = range(offsets[j], offsets[j + 1])
            top, total = -np.inf, 0.0
            for k in components:
                top = max(top, scores[k])
            for k in components:
                total += np.exp(scores[k] - top) if scores[k] > top - _FAR_BELOW else 0.0
            before, after = top + np.log(max(total, 1.0)), -np.inf
            for k in components:
                if scores[k] < top - _FAR_BELOW or top == -np.inf:
                    continue
                count = np.exp(min(scores[k] if raw_counts else scores[k] - before, 30.0))
                a, gain = count / (count + control), 0.0
                for d in range(dimension):
                    x = z[k, d]
                    mean = kept * a * x + (1 - kept) * targets[0, k, d]
                    variance = kept * (1 - a) * (a * x * x + kappa) + (1 - kept) * targets[1, k, d]
                    gain += x * x - (x - mean) ** 2 / variance - np.log(variance)
                after = np.logaddexp(after, scores[k] - before + gain / 2)
            log_densities[t, j], changes[t, j] = before, after if top > -np.inf else np.inf
    return log_densities, changes
