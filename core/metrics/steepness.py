"""Each metric's score for every frame and state. Higher is better, as with log-densities."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.data.missing import refuse_missing
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import gather_statistics
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.gmm.mllr import affordable, regress
from trellis_hmm.core.emissions.gmm.statistics import inverse_roots
from trellis_hmm.core.hmm.viterbi import log_densities
from trellis_hmm.core.metrics.constants import Family, Metric, MetricConstants
from trellis_hmm.core.metrics.kernel import gains


class Steepness(NamedTuple):
    log_densities: Floats  # (T, N)
    slopes: Floats  # (T, N) C·(log b' − log b); small for a state that already fits

    def mixed(self, weight: float) -> Floats:
        return self.log_densities - weight * self.slopes if weight else self.log_densities


class _Standardised(NamedTuple):
    means: Floats
    whitening: Floats
    peaks: Floats


def needs_first_pass(metric: Metric) -> bool:
    return metric.endswith("mllr")


def without_constant_columns(sequences: Sequences, parts: Sequence[GaussianMixtures]) -> Sequences:
    """A column in which all of a model's Gaussians agree is set to their mean.

    Its value cannot sway the likelihood's choice, but it would sway how much each state can gain.
    """
    means, variances = (
        np.concatenate([getattr(p, k) for p in parts]) for k in ("means", "variances")
    )
    agree = (means == means[0]).all(axis=0) & np.isclose(variances, variances[0], 1e-6, 0).all(
        axis=0
    )
    for part in parts:
        if part.is_full:  # It must also be uncorrelated with every other column.
            products = part.variances[:, :, None] * part.variances[:, None, :]
            agree &= ((part.covariances**2 > 1e-12 * products).sum(axis=2) == 1).all(axis=0)
    if agree.all() or not agree.any():
        return sequences
    return sequences.mapped(lambda _, frames: np.where(agree, means[0], frames))


def frame_scores(
    mixtures: GaussianMixtures,
    frames: Values,
    metric: Metric,
    constants: MetricConstants,
    *,
    first_pass: Ints | None = None,
) -> Floats:
    """(T, N). `first_pass` is each frame's state on the best path by likelihood."""
    kind, _, name = metric.partition("-")
    if name:
        refuse_missing(frames, "the sequence", f"the metric {metric}")
    if kind == "likelihood":
        scorer = adapted_to(mixtures, frames, first_pass) if name else mixtures
        return log_densities(scorer, Sequences.pack([frames]))
    if name == "ratio":
        _, changes = _gains(mixtures, frames, (constants.control, 1.0, 1.0), raw_counts=True)
        return -constants.control * np.expm1(np.minimum(changes, 100))
    family = cast(Family, name)
    found = measure_steepness(mixtures, frames, family, constants, first_pass)
    return found.mixed(constants.weight(family)) if kind == "mixed" else -found.slopes


def measure_steepness(
    mixtures: GaussianMixtures,
    frames: Values,
    family: Family,
    constants: MetricConstants,
    first_pass: Ints | None,
) -> Steepness:
    if family == "mllr":
        step = adapted_to(mixtures, frames, first_pass).means - mixtures.means
        moved, packed = (
            replace(mixtures, means=mixtures.means + constants.alpha * step),
            Sequences.pack([frames]),
        )
        before = log_densities(mixtures, packed)
        changes = np.subtract(
            log_densities(moved, packed), before, out=np.zeros(before.shape), where=before > -np.inf
        )
        # A loss counts like a gain, or paths would seek the states that the map moves away.
        return Steepness(before, np.abs(changes) / constants.alpha)
    kept = constants.beta if family == "reduced" else 1.0
    kappa = constants.kappa if family == "map" else 1.0
    targets = _targets(mixtures, constants) if family == "reduced" else None
    before, changes = _gains(mixtures, frames, (constants.control, kept, kappa), targets)
    return Steepness(before, constants.control * changes)


def adapted_to(mixtures: GaussianMixtures, frames: Values, path: Ints | None) -> GaussianMixtures:
    """After MLLR on this one sequence, aligned by `path`."""
    assert path is not None
    aligned = StateFrames.from_paths(Sequences.pack([frames]), path, mixtures.n_states)
    seen = gather_statistics(mixtures, aligned)
    transform = affordable(seen.occupancy, mixtures.width)
    means = regress(mixtures.means, mixtures.variances, seen.occupancy, seen.first, transform)
    return replace(mixtures, means=means)


def _gains(
    mixtures: GaussianMixtures,
    frames: Values,
    constants: tuple[float, float, float],
    targets: Floats | None = None,
    raw_counts: bool = False,
) -> tuple[Floats, Floats]:
    targets = np.zeros((2, *mixtures.means.shape)) if targets is None else targets
    doubles, offsets = np.array(frames, np.float64, order="C"), mixtures.offsets.astype(np.int64)
    return gains(doubles, offsets, *_standardised(mixtures), targets, constants, raw_counts)


def _targets(mixtures: GaussianMixtures, constants: MetricConstants) -> Floats:
    """(2, K, D) the constant mean and variance, in each Gaussian's standardised coordinates."""
    means, whitening, _ = _standardised(mixtures)
    mean = np.array(constants.target_means or means.mean(axis=0))
    variance = np.array(constants.target_variances or mixtures.variances.mean(axis=0))
    if not mixtures.is_full:
        return np.array([(mean - means) * whitening[:, :, 0], variance * whitening[:, :, 0] ** 2])
    return np.array([np.einsum("kde,ke->kd", whitening, mean - means), whitening**2 @ variance])


@derived_once
def _standardised(mixtures: GaussianMixtures) -> _Standardised:
    whitening, diagonals = inverse_roots(mixtures.covariances)
    with np.errstate(divide="ignore"):
        peaks = np.log(mixtures.weights) + np.log(diagonals / np.sqrt(2 * np.pi)).sum(axis=1)
    return _Standardised(
        np.array(mixtures.means, order="C"), np.ascontiguousarray(whitening), peaks
    )
