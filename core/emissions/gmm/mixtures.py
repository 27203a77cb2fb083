"""Gaussian emissions: a mixture in each state, with any number of components."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from trellis_hmm.core.base.arrays import (
    LARGEST_VALUE,
    Bools,
    Floats,
    Ints,
    Values,
    draw_indices,
    offsets_of,
)
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.scaled import Cells
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.checks import check_mixtures, check_state_layout
from trellis_hmm.core.emissions.gmm.scorer import GaussianScorer, components_of
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics, products, variances_of
from trellis_hmm.core.emissions.kmeans import cluster_moments
from trellis_hmm.core.emissions.prior import GAUSSIAN_PARAMETERS, EmissionPrior, Fixed
from trellis_hmm.core.emissions.protocol import (
    Emissions,
    EmissionSettings,
    Moments,
    Posteriors,
    States,
    Sums,
    require_fields,
)
from trellis_hmm.core.errors import InvalidInput

EMPTY_WEIGHT = 1e-7


@dataclass(frozen=True, eq=False)
class GaussianMixtures(Emissions):
    """All K components lie side by side, in the order of their states."""

    offsets: Ints  # (N + 1,); state j owns components offsets[j] to offsets[j + 1]
    weights: Floats  # (K,), summing to 1 within each state
    means: Floats  # (K, D)
    covariances: Floats  # (K, D) variances, or (K, D, D) full matrices

    family: ClassVar[str] = "gaussian"
    is_mixture: ClassVar[bool] = True

    @classmethod
    def single(cls, weights: Floats, means: Floats, covariances: Floats) -> Self:
        """The mixture of one state."""
        return cls(np.array([0, len(weights)]), weights, means, covariances)

    @classmethod
    def initialise(
        cls,
        frames: StateFrames,
        sizes: Ints,
        is_left_right: bool,
        settings: EmissionSettings,
        random: np.random.Generator,
    ) -> Self:
        found = cls.clustered(frames, sizes, settings.is_full, settings.floor, random)
        shape, means, covariances = (found.n_states, found.width), found.means, found.covariances
        if (given := settings.prior.table("means", shape)) is not None:
            means = means - found.moments().means[found.owners] + given[found.owners]
        if (given := settings.prior.table("variances", shape)) is not None:
            covariances = found._diagonal(given)
        if cls.constraint or given is not None:
            occupancy = found.weights * frames.totals()[found.owners]
            covariances = cls.bounded(covariances, occupancy, settings.floor)
        return replace(found, means=means, covariances=covariances)

    @classmethod
    def bounded(cls, covariances: Floats, occupancy: Floats, floor: Floor) -> Floats:
        """The likeliest covariances that are allowed, given each Gaussian's own estimate."""
        return floor.apply(covariances)

    @classmethod
    def clustered(
        cls,
        frames: StateFrames,
        sizes: Ints,
        is_full: bool,
        floor: Floor,
        random: np.random.Generator,
    ) -> Self:
        """Up to sizes[j] Gaussians for each state j, by k-means."""
        generators = random.spawn(frames.n_states)

        def fit(j: int) -> tuple[Floats, Floats, Floats]:
            return cluster_moments(frames, j, int(sizes[j]), is_full, floor, generators[j])

        return cls.join([cls.single(*state) for state in parallel_map(fit, range(frames.n_states))])

    def score(
        self, values: Values, rows: Ints, states: States, keep: bool = False
    ) -> tuple[Cells, Values | None]:
        cells, responsibilities = _scorer(self).score(values, rows, states, keep)
        return cells, responsibilities if keep else None

    @property
    def responsibility_bytes(self) -> int:
        return _scorer(self).responsibility_bytes

    def new_sums(self) -> Sums:
        return _scorer(self).new_sums()

    def accumulate(self, values: Values, posteriors: Posteriors, sums: Sums) -> None:
        _scorer(self).accumulate(values, posteriors, sums)

    def statistics(self, sums: Sums) -> GaussianStatistics:
        return _scorer(self).statistics(sums)

    def imagined(self, prior: "GaussianMixtures") -> GaussianStatistics:
        """The statistics that one frame from each of the prior's Gaussians gives on average."""
        away = prior.means - self.means
        spread = prior.covariances + products(away, away, prior.covariances)
        return GaussianStatistics(np.ones(len(away)), away, spread)

    def no_statistics(self) -> GaussianStatistics:
        return GaussianStatistics(*map(np.zeros_like, (self.weights, self.means, self.covariances)))

    def m_step(self, statistics: GaussianStatistics, settings: EmissionSettings) -> Self:
        if settings.prior.frames and statistics.occupancy.any():
            statistics += self._imagined(statistics, settings.prior)
        if "means" in settings.fixed:  # So the covariances are taken about the old ones.
            statistics = replace(statistics, first=np.zeros(statistics.first.shape))
        kept = {name: getattr(self, name) for name in GAUSSIAN_PARAMETERS if name in settings.fixed}
        return replace(self.reestimated(statistics, settings.floor), **kept)

    def _imagined(self, seen: GaussianStatistics, prior: EmissionPrior) -> GaussianStatistics:
        shape, like, total = (self.n_states, self.width), self.covariances, seen.occupancy.sum()
        away = (seen.occupancy @ self.means + seen.first.sum(axis=0)) / total - self.means
        squares = seen.second - products(seen.first, away, like) - products(away, seen.first, like)
        squares += products(seen.occupancy[:, None] * away, away, like)
        spread = squares.sum(axis=0) / total
        if (means := prior.table("means", shape)) is not None:
            away, spread = means[self.owners] - self.means, self._within(seen)
        if (variances := prior.table("variances", shape)) is not None:
            spread = self._diagonal(variances)
        one = GaussianStatistics(np.ones(len(away)), away, spread + products(away, away, like))
        return one.scaled(prior.frames)

    def _within(self, seen: GaussianStatistics) -> Floats:
        """The average covariance of the frames about their own Gaussian's mean."""
        shifts = seen.first / np.maximum(seen.occupancy, 1e-300)[:, None]
        squares = seen.second - products(seen.first, shifts, seen.second)
        return np.asarray(squares.sum(axis=0) / seen.occupancy.sum())

    def _diagonal(self, variances: Floats) -> Floats:
        """Covariances for the components, from (N, D) variances for their states."""
        chosen = variances[self.owners]
        return chosen[:, :, None] * np.eye(self.width) if self.is_full else chosen

    def reestimated(self, statistics: GaussianStatistics, floor: Floor) -> Self:
        if not self.constraint:  # A shared variance must weigh each column by what was seen of it.
            statistics = statistics.of_seen_values(self.covariances)
        occupancy = statistics.occupancy
        in_state = self.state_totals(occupancy)
        weights = np.divide(occupancy, in_state, out=self.weights.copy(), where=in_state > 0)
        fed = occupancy > EMPTY_WEIGHT * in_state
        average = statistics.scaled(np.divide(1, occupancy, out=np.zeros(len(fed)), where=fed))
        shifts = average.first
        covariances = average.second - products(shifts, shifts, average.second)
        covariances[~fed] = self.covariances[~fed]
        means = np.clip(self.means + shifts, -LARGEST_VALUE, LARGEST_VALUE)  # against rounding
        covariances = self.bounded(covariances, occupancy * fed, floor)
        return type(self)(self.offsets, weights, means, covariances)

    def tidied(self, settings: EmissionSettings) -> Self:
        kept, floor = self.keep_components(self.weights > EMPTY_WEIGHT), settings.floor
        if not floor.is_constant.any() or {"emissions", "means", "covariances"} & {*settings.fixed}:
            return kept
        means = kept.means.copy()
        means[:, floor.is_constant] = floor.constants
        return replace(
            kept, means=means, covariances=self.bounded(kept.covariances, kept.weights, floor)
        )

    def keep_components(self, kept: Bools) -> Self:
        """Drop the other components, and share their weight out. Every state must keep one."""
        if kept.all():
            return self
        weights = self.weights * kept
        weights /= self.state_totals(weights)
        offsets = offsets_of(np.bincount(self.owners[kept], minlength=self.n_states))
        return type(self)(offsets, weights[kept], self.means[kept], self.covariances[kept])

    def sample(self, states: Ints, random: np.random.Generator) -> Floats:
        frames = random.standard_normal((len(states), self.width))
        for state in np.unique(states):
            mixture, places = self.state(state), np.flatnonzero(states == state)
            components = draw_indices(mixture.weights, random.random(len(places)))
            for k in np.unique(components):
                drawn, covariance = places[components == k], mixture.covariances[k]
                if self.is_full:
                    frames[drawn] = frames[drawn] @ np.linalg.cholesky(covariance).T
                else:
                    frames[drawn] *= np.sqrt(covariance)
                frames[drawn] += mixture.means[k]
        return frames

    def moments(self) -> Moments:
        firsts, weights = self.offsets[:-1], self.weights[:, None]
        means = np.add.reduceat(weights * self.means, firsts)
        spreads = self.variances + (self.means - means[self.owners]) ** 2
        return Moments(means, np.sqrt(np.add.reduceat(weights * spreads, firsts)))

    def check(self, where: str, limits: Limits) -> None:
        check_mixtures(self.offsets, self.weights, self.means, self.covariances, where, limits)

    def arrays(self) -> dict[str, Floats]:
        return {"weights": self.weights, "means": self.means, "covariances": self.covariances}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats], sizes: Ints) -> Self:
        require_fields(arrays, ["weights", "means", "covariances"], cls.family)
        return cls(offsets_of(sizes), **arrays)

    def by_state(self) -> list[dict[str, Floats]]:
        spread = "covariances" if self.is_full else "variances"
        return [
            {"weights": state.weights, "means": state.means, spread: state.covariances}
            for state in self.states()
        ]

    @classmethod
    def from_state(cls, state: Mapping[str, Floats], where: str) -> Self:
        check_state_layout(state, where)
        return cls.single(*state.values())

    def select(self, states: States) -> Self:
        offsets, chosen = components_of(self.offsets, states)
        parts = self.weights[chosen], self.means[chosen], self.covariances[chosen]
        return type(self)(offsets - offsets[0], *parts)

    def state(self, index: int) -> Self:
        return self.select(range(index, index + 1))

    def states(self) -> list[Self]:
        return [self.state(index) for index in range(self.n_states)]

    def state_totals(self, per_component: Floats) -> Floats:
        """(K,) for each component, the sum of (K,) values over its state."""
        return np.add.reduceat(per_component, self.offsets[:-1]).repeat(self.sizes)

    @property
    def n_states(self) -> int:
        return len(self.offsets) - 1

    @property
    def n_components(self) -> int:
        return len(self.weights)

    @property
    def width(self) -> int:
        return int(self.means.shape[1])

    @property
    def is_full(self) -> bool:
        return self.covariances.ndim == 3

    @property
    def covariance_type(self) -> Literal["diag", "full"]:
        return "full" if self.is_full else "diag"

    @property
    def sizes(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def owners(self) -> Ints:
        """(K,) the state of each component."""
        return np.repeat(np.arange(self.n_states), self.sizes)

    @property
    def variances(self) -> Floats:
        return variances_of(self.covariances)

    @property
    def n_parameters(self) -> int:
        return self.n_free_parameters(())

    def n_free_parameters(self, fixed: Collection[Fixed]) -> int:
        counts = {
            "means": self.means.size,
            "covariances": self.n_covariance_parameters,
            "weights": self.n_components - self.n_states,
        }
        return sum(count for name, count in counts.items() if not {name, "emissions"} & {*fixed})

    @property
    def n_covariance_parameters(self) -> int:
        d = self.width
        return self.n_components * (d * (d + 1) // 2 if self.is_full else d)


def as_mixtures(emissions: Emissions) -> GaussianMixtures:
    """For the algorithms that are defined on Gaussians only."""
    if not isinstance(emissions, GaussianMixtures):
        raise InvalidInput(f"this needs Gaussian states, but the model's are {emissions.family}")
    return emissions


@derived_once
def _scorer(mixtures: GaussianMixtures) -> GaussianScorer:
    return GaussianScorer(mixtures.offsets, mixtures.weights, mixtures.means, mixtures.covariances)
