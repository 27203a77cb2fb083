"""How often true claims are rejected and false ones accepted, at every threshold."""

import numpy as np
from pydantic import BaseModel, Field
from scipy.special import ndtr, ndtri

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, Values

_DET_POINTS = 60
_RESAMPLES = 400
_MOST_RESAMPLED_TRIALS = 4 * 10**7


class Detection(BaseModel):
    """Every test sequence claims every label in turn, so all impostors are enrolled speakers."""

    eer: float = Field(description="The equal error rate.")
    eer_interval: tuple[float, float] = Field(description="95%, resampling the test sequences.")
    det: list[tuple[float, float]] = Field(
        description="Pairs of false-accept and false-reject rates."
    )
    n_true_claims: int
    n_false_claims: int


def detection(scores: Floats, is_true: Bools, units: Ints, seed: int) -> Detection | None:
    """One entry for each trial; trials of one unit are resampled together."""
    if is_true.all() or not is_true.any():
        return None
    order = np.argsort(-scores, kind="stable")
    scores, is_true, units = scores[order], is_true[order], units[order]
    cuts = np.flatnonzero(np.append(scores[1:] != scores[:-1], True))  # Ties are never divided.

    def curve(weights: Values) -> tuple[Floats, Floats]:
        accepted = [np.append(0, np.cumsum(weights * side)[cuts]) for side in (~is_true, is_true)]
        false, true = (counts / max(counts[-1], 1) for counts in accepted)
        return false, 1.0 - true

    false_accepts, false_rejects = curve(np.ones(len(scores)))
    random, n_units = np.random.default_rng(seed % 2**64), int(units.max()) + 1
    resampled = [
        _equal_error(
            *curve(np.bincount(random.integers(0, n_units, n_units), None, n_units)[units])
        )
        for _ in range(max(min(_RESAMPLES, _MOST_RESAMPLED_TRIALS // len(scores)), 40))
    ]
    eer, n_true, n_false = (
        _equal_error(false_accepts, false_rejects),
        is_true.sum(),
        (~is_true).sum(),
    )
    low, high = np.quantile(resampled, [0.025, 0.975])

    # Evenly spaced on the normal scale, which is how a DET curve is drawn.
    wanted = ndtr(np.linspace(ndtri(0.5 / n_false), ndtri(0.999), _DET_POINTS))
    shown = np.unique(np.searchsorted(false_accepts, wanted, side="right") - 1)
    return Detection(
        eer=eer,
        # Resampling no errors finds none; three in n is the usual bound for that.
        eer_interval=(min(float(low), eer), min(max(float(high), eer, 3 / n_units), 1.0)),
        det=list(zip(false_accepts[shown].tolist(), false_rejects[shown].tolist(), strict=True)),
        n_true_claims=int(n_true),
        n_false_claims=int(n_false),
    )


def _equal_error(false_accepts: Floats, false_rejects: Floats) -> float:
    """Where the two cross, between the thresholds on either side."""
    return float(np.interp(0, false_accepts - false_rejects, false_accepts))
