"""The update rules of Extended Baum-Welch.

All take signed statistics about the current means (n = Σ c, f = Σ c·(x − μ), s = Σ c·(x − μ)²)
and a control constant C for each Gaussian. The larger C is, the smaller the step.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.gmm.statistics import (
    GaussianStatistics,
    inverse_roots,
    per_component,
    products,
)

Rule = Literal["classic", "arithmetic", "geometric", "modified"]
Relaxation = Literal["linear", "saturating"]

MODIFIED_VARIANCE_FACTOR = 1.5
_WEIGHT_ITERATIONS = 50
_LARGEST_LOG_STEP = 10.0


@dataclass(frozen=True, eq=False)
class Update:
    """One label's update, which can be taken with any multiple of C."""

    mixtures: GaussianMixtures
    net: GaussianStatistics
    controls: Floats
    weights: Floats
    rule: Rule
    relaxation: Relaxation

    def take(self, control_factor: float, floor: Floor) -> GaussianMixtures:
        """`control_factor` multiplies C, and shortens the weights' step to match."""
        # Doubling would take too long to make anything of a C far below one frame.
        controls = (
            self.controls
            if control_factor == 1
            else control_factor * np.maximum(self.controls, 1.0)
        )
        old = self.mixtures
        means, covariances = update_gaussians(old, self.net, controls, self.rule, self.relaxation)
        weights = old.weights + (self.weights - old.weights) / control_factor
        return GaussianMixtures(old.offsets, weights, means, floor.apply(covariances))


def least_controls(
    mixtures: GaussianMixtures, net: GaussianStatistics, rule: Rule, relaxation: Relaxation
) -> Floats:
    """(K,) the C above which every variance stays positive; never below 0."""
    n = net.occupancy[:, None]
    first, second = _whitened(mixtures, net)
    if mixtures.is_full:
        # The classic covariance is a Schur complement of this matrix plus C·I.
        bordered = np.block([[n[:, :, None], first[:, None, :]], [first[:, :, None], second]])
        least = -np.linalg.eigvalsh(bordered)[:, 0]
        narrowest = np.linalg.eigvalsh(second)[:, 0]
    else:
        least = (np.hypot((n - second) / 2, first) - (n + second) / 2).max(axis=1)
        narrowest = second.min(axis=1)
    if rule == "modified":
        least = least / MODIFIED_VARIANCE_FACTOR
    elif rule != "classic" and relaxation == "linear":
        least = np.maximum(least, net.occupancy - narrowest)
    controls: Floats = np.maximum(least, 0.0)
    return controls


def update_gaussians(
    mixtures: GaussianMixtures,
    net: GaussianStatistics,
    controls: Floats,
    rule: Rule,
    relaxation: Relaxation,
) -> tuple[Floats, Floats]:
    """New means, and new covariances before the floor."""
    n, old = net.occupancy, mixtures.covariances

    def classic(controls: Floats) -> tuple[Floats, Floats]:
        shifts = net.first / (n + controls)[:, None]
        spread = (net.second + per_component(controls, old) * old) / per_component(
            n + controls, old
        )
        return mixtures.means + shifts, spread - products(shifts, shifts, old)

    if rule == "classic":
        return classic(controls)
    if rule == "modified":
        _, covariances = classic(MODIFIED_VARIANCE_FACTOR * controls)
        return mixtures.means + net.first / controls[:, None], covariances

    # g(n / C) / n, multiplied out so that n = 0 is safe.
    rates = 1 / (controls if relaxation == "linear" else n + controls)
    means = mixtures.means + net.first * rates[:, None]
    if rule == "arithmetic":
        return means, old + (net.second - per_component(n, old) * old) * per_component(rates, old)
    return means, _geometric(mixtures, net, controls, rates)


def update_weights(
    mixtures: GaussianMixtures, numerator: Floats, denominator: Floats, controls: Floats
) -> Floats:
    """Mixture weights from the numerator's and denominator's occupancies, both (K,)."""
    old, sizes = mixtures.weights, mixtures.sizes
    # As many frames on both sides leave the gradient alone, and hold weights away from 0.
    anchor = old * mixtures.state_totals(controls)
    numerator, denominator = numerator + anchor, denominator + anchor
    pressure = np.divide(denominator, old, out=np.zeros(len(old)), where=old > 0)
    relief = np.maximum.reduceat(pressure, mixtures.offsets[:-1]).repeat(sizes) - pressure
    weights = old
    for _ in range(_WEIGHT_ITERATIONS):
        updated = numerator + weights * relief
        totals = mixtures.state_totals(updated)
        weights = np.divide(updated, totals, out=old.copy(), where=totals > 0)
    return weights


def _geometric(
    mixtures: GaussianMixtures, net: GaussianStatistics, controls: Floats, rates: Floats
) -> Floats:
    """Along each axis on which the old and the c-weighted covariance are both diagonal."""
    _, second = _whitened(mixtures, net)
    if mixtures.is_full:
        second, axes = np.linalg.eigh(second)
    n = net.occupancy[:, None]
    estimate = np.divide(second, n, out=np.zeros(second.shape), where=np.abs(n) > 1e-200)
    steps = n / controls[:, None] * np.log(np.where(estimate > 0, estimate, 1.0))
    geometric = np.exp(np.clip(steps, -_LARGEST_LOG_STEP, _LARGEST_LOG_STEP))
    ratios = np.where(estimate > 0, geometric, 1 + (second - n) * rates[:, None])
    if not mixtures.is_full:
        return mixtures.covariances * ratios
    roots = np.linalg.cholesky(mixtures.covariances) @ axes
    covariances: Floats = (roots * ratios[:, None, :]) @ roots.transpose(0, 2, 1)
    return covariances


def _whitened(mixtures: GaussianMixtures, net: GaussianStatistics) -> tuple[Floats, Floats]:
    """The first and second statistics in units where each covariance is the identity."""
    if not mixtures.is_full:
        return net.first / np.sqrt(mixtures.covariances), net.second / mixtures.covariances
    whitening, _ = inverse_roots(mixtures.covariances)
    first = (whitening @ net.first[:, :, None])[:, :, 0]
    return first, whitening @ net.second @ whitening.transpose(0, 2, 1)
