"""The steps that fit one linear map of the features to the states: LDA and MLLT."""

from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.linalg import eigh

from trellis_hmm.core.base.arrays import Floats, Ints, offsets_of, run_edges
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import assigned_log_densities
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.feature_maps import estimate_mllt, likeliest_components
from trellis_hmm.core.emissions.gmm.growing import refit
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures, as_mixtures
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import weighted_total
from trellis_hmm.core.training.state import TrainingState
from trellis_hmm.core.training.steps.step import JointStep
from trellis_hmm.core.training.task import Task
from trellis_hmm.core.transforms.affine import Affine, spliced
from trellis_hmm.core.transforms.cmvn import Cmvn

_SAMPLE_FRAMES = 200_000
_FARTHEST = 20.0  # In robust deviations. A frame beyond this would turn the axes, and is left out.
_FAINTEST = 1e-50  # A Gaussian cannot resolve a smaller deviation either.


class _Assignment(NamedTuple):
    """Every frame's state on the best paths, counted through all the models in turn."""

    states: Ints  # (ΣT,)
    weights: Floats  # (ΣT,); 0 in a recogniser's pauses, which would outweigh any phone
    mixtures: GaussianMixtures
    total: float

    @classmethod
    def of(cls, state: TrainingState, task: Task) -> "_Assignment":
        if absent := [label for label in state.models if label not in state.data]:
            raise InvalidInput(
                f"{task.log.step} changes the features, so it needs data for {named(absent)} too"
            )
        if state.ubm:
            raise InvalidInput(
                f"{task.log.step} changes the features, which the background model would not "
                "follow; put it before enrol, in a training without a base"
            )
        firsts = offsets_of(np.array([model.n_states for model in state.models.values()]))
        paths, total = [], 0.0
        for label, corpus in state.data.items():
            found = task.on(corpus.sequences).align(state.models[label])
            paths.append(found.states + firsts[list(state.models).index(label)])
            total += weighted_total(found.log_probabilities, corpus.sequences)
        states, weights = np.concatenate(paths), state.corpus.sequences.frame_weights()
        if state.acoustic_model:
            weights = weights * state.acoustic_model.is_speech[states]
        mixtures = GaussianMixtures.join([as_mixtures(m.emissions) for m in state.models.values()])
        return cls(states, weights, mixtures, total)

    def frames_in(self, state: TrainingState) -> StateFrames:
        return StateFrames.from_paths(state.corpus.sequences, self.states, self.mixtures.n_states)


class LinearDiscriminants(JointStep):
    """Linear discriminant analysis (LDA) of spliced frames, with the states as its classes.

    It replaces the differences, and starts each state again from one Gaussian.
    """

    method: Literal["lda"] = "lda"
    context: int = Field(3, ge=0, le=20, description="Frames spliced on each side.")
    dimension: int = Field(40, ge=1, le=1000, description="The most columns to keep.")

    adapts: ClassVar[bool] = True

    def size_after(self, components: int) -> int:
        return 1

    def apply(self, state: TrainingState, task: Task) -> TrainingState:
        assignment = _Assignment.of(state, task)
        task.log.record(assignment.total)
        state = state.transformed(self._projection(state, assignment))
        sizes = np.ones(assignment.mixtures.n_states, np.int64)
        if state.acoustic_model:  # Silence keeps a Gaussian for each kind of pause.
            sizes = np.where(state.acoustic_model.is_speech, 1, assignment.mixtures.sizes)
        frames, floor = assignment.frames_in(state), state.settings.floor
        start = GaussianMixtures.clustered(
            frames, sizes, assignment.mixtures.is_full, floor, task.random
        )
        task.log.stop("converged")
        return _with_mixtures(state, refit(start, frames, floor))

    def _projection(self, state: TrainingState, assignment: _Assignment) -> Affine:
        sequences, floor = state.corpus.sequences, state.settings.floor
        width, span = sequences.values.shape[1], 2 * self.context + 1
        is_raw = state.front_end and all(isinstance(t, Cmvn) for t in state.transforms)
        n = state.front_end.n_static if state.front_end and is_raw else width
        require_memory(32 * (span * n) ** 2, f"lda on {span * n:,} spliced columns")
        varies = ~floor.is_constant[:n] & (floor.spread[:n] > _FAINTEST)
        centre = np.median(sequences.sample(1024), axis=0)[:n]
        scale = np.where(varies, floor.spread[:n], 1.0)

        scatter, sums = (
            np.zeros((span * n, span * n)),
            np.zeros((assignment.mixtures.n_states, span * n)),
        )
        weights = assignment.weights.copy()
        for frames, first in zip(sequences, offsets_of(sequences.lengths), strict=False):
            rows = slice(first, first + len(frames))
            vectors = spliced(
                np.clip((frames[:, :n] - centre) / scale, -_FARTHEST, _FARTHEST), self.context
            )
            if (is_near := np.abs(vectors).max(axis=1) < _FARTHEST).any():
                weights[rows] *= is_near
            weighted = vectors * weights[rows, None]
            scatter += weighted.T @ vectors
            edges = run_edges(assignment.states[rows])[:-1]
            np.add.at(sums, assignment.states[rows][edges], np.add.reduceat(weighted, edges))
        counts = np.bincount(assignment.states, weights, len(sums))
        mean = sums.sum(axis=0) / counts.sum()
        explained = sums.T @ (sums / np.maximum(counts, 1e-300)[:, None]) / counts.sum()
        between, within = explained - np.outer(mean, mean), scatter / counts.sum() - explained

        used = np.flatnonzero(np.tile(varies | ~varies.any(), span))
        square = np.ix_(used, used)
        _, vectors = eigh(between[square], within[square] + 1e-6 * np.eye(len(used)))
        axes = np.zeros((min(self.dimension, len(used)), span * n))
        axes[:, used] = vectors[:, ::-1][:, : len(axes)].T
        matrix = axes / np.tile(scale, span)
        offset = -matrix @ np.tile(centre, span) - axes @ mean
        return Affine(np.column_stack([matrix, offset]), width, n, self.context)


class SemiTiedCovariance(JointStep):
    """The maximum-likelihood linear transform (MLLT), which best suits diagonal Gaussians.

    The objective is the log-likelihood per frame of a sample, with the map's log-determinant.
    """

    method: Literal["mllt"] = "mllt"
    iterations: int = Field(4, ge=1, le=1000, description="Of the map and the Gaussians in turn.")

    adapts: ClassVar[bool] = True

    @property
    def n_passes(self) -> int:
        return 2

    def apply(self, state: TrainingState, task: Task) -> TrainingState:
        if any(model.emissions.covariance_type == "full" for model in state.models.values()):
            task.log.warn("skipped, as full covariances gain nothing from it")
            return state
        assignment, sequences = _Assignment.of(state, task), state.corpus.sequences
        mixtures, width = assignment.mixtures, assignment.mixtures.width
        chosen = np.flatnonzero(assignment.weights)
        chosen = chosen[:: len(chosen) // _SAMPLE_FRAMES + 1]
        states, weights = assignment.states[chosen], assignment.weights[chosen]
        sample, total = Sequences.pack([sequences.values[sequences.rows()[chosen]]]), np.eye(width)
        frames = StateFrames.grouped(
            sample.values, np.arange(len(chosen)), weights, states, mixtures.n_states
        )
        for iteration in range(self.iterations):
            task.monitor.report(iteration / self.iterations)
            fit = frames.totals(assigned_log_densities(mixtures, frames)).sum() / weights.sum()
            task.log.record(float(fit + np.linalg.slogdet(total)[1]))
            components = likeliest_components(mixtures, frames.values, states)
            matrix = estimate_mllt(mixtures, frames.values, components, weights)
            total = matrix @ total
            transform = Affine(np.column_stack([total, np.zeros(width)]), width, width)
            mapped = transform.apply(sample)
            frames, floor = (
                replace(frames, values=mapped.values),
                Floor.fit(mapped, state.settings.floor_options),
            )
            means, variances = mixtures.means @ matrix.T, mixtures.variances @ matrix.T**2
            mixtures = refit(replace(mixtures, means=means, covariances=variances), frames, floor)
        state = state.transformed(transform)
        task.log.stop("iteration_cap")
        return _with_mixtures(
            state, refit(mixtures, assignment.frames_in(state), state.settings.floor)
        )


def _with_mixtures(state: TrainingState, mixtures: GaussianMixtures) -> TrainingState:
    models, first = {}, 0
    for label, model in state.models.items():
        models[label] = model.with_emissions(
            mixtures.select(np.arange(first, first + model.n_states))
        )
        first += model.n_states
    # The metrics' constants were fitted to the old features.
    return replace(state, metrics=None).with_models(models)
