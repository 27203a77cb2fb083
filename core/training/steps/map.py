"""Maximum a posteriori adaptation, to a new speaker or from a background model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal

from pydantic import Field

from trellis_hmm.core.base.wording import named, quote
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures, as_mixtures
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.model import AnyModel, Hmm
from trellis_hmm.core.training.state import TrainingState, by_label, labelled
from trellis_hmm.core.training.steps.step import LabelStep
from trellis_hmm.core.training.task import LabelTask


class _TowardsFrames(LabelStep):
    tau: float = Field(10.0, gt=0, le=1e12, description="Frames' worth of trust in the old model.")
    iterations: int = Field(1, ge=1, le=1000, description="Each aligns again with the last result.")
    weights: bool = Field(False, description="Adapt the mixture weights too.")
    variances: bool = Field(False, description="Adapt the covariances too.")

    adapts: ClassVar[bool] = True
    takes_missing: ClassVar[bool] = True

    def fit(self, model: AnyModel, task: LabelTask) -> AnyModel:
        prior = as_mixtures(model.emissions)
        for iteration in range(self.iterations):
            statistics = task.e_step(model, iteration / self.iterations)
            task.log.record(statistics.total)
            adapted = self._update(
                as_mixtures(model.emissions), prior, statistics.emissions, task.settings.floor
            )
            model = model.with_emissions(adapted)
        task.log.stop("iteration_cap")
        return model

    def _update(
        self, now: GaussianMixtures, prior: GaussianMixtures, seen: GaussianStatistics, floor: Floor
    ) -> GaussianMixtures:
        """Maximum likelihood, with tau imagined frames from each of the prior's Gaussians."""
        updated = now.reestimated(seen + now.imagined(prior).scaled(self.tau), floor)
        counts = seen.occupancy + self.tau * prior.weights
        return GaussianMixtures(
            prior.offsets,
            counts / prior.state_totals(counts) if self.weights else prior.weights,
            updated.means,
            updated.covariances if self.variances else prior.covariances,
        )


class MaximumAPosteriori(_TowardsFrames):
    """Moves each Gaussian towards the frames that it sees, as far as their number warrants.

    The objective is the total log-likelihood.
    """

    method: Literal["map"] = "map"


class Enrolment(_TowardsFrames):
    """Makes each label's HMM by `map` from a background model, which the steps before it train.

    With a base model, those steps do not run, and the labels that it has are kept.
    """

    method: Literal["enrol"] = "enrol"
    # With few speakers, many Gaussians are one speaker's already, and moving means is not enough.
    tau: float = Field(3.0, gt=0, le=1e12, description="Frames' worth of trust in the background.")
    iterations: int = Field(3, ge=1, le=1000, description="Each aligns again with the last result.")
    weights: bool = Field(True, description="Adapt the mixture weights too.")
    variances: bool = Field(True, description="Adapt the covariances too.")

    needs_labels: ClassVar[bool] = True

    def by_speaker(
        self, state: TrainingState, given: Sequence[Entry], warnings: list[str]
    ) -> TrainingState:
        """From one model of everyone, the UBM, to a copy of it for each speaker."""
        ubm, known = (
            state.ubm or next(iter(state.models.values())),
            state.models if state.ubm else {},
        )
        assert isinstance(ubm, Hmm)
        data, label_weights = by_label(*labelled(state.corpus, warnings))
        for item in (entry.description for entry in given):
            if item.label is not None and item.label not in data:
                raise InvalidInput(
                    f"label {item.label!r} has no usable sequence: no path through the background "
                    f"model fits {quote(item.id)}"
                )
        if again := [speaker for speaker in data if speaker in known]:
            warnings.append(f"enrolled again, from this data alone: {named(again)}")
        models = dict(sorted({**known, **dict.fromkeys(data, ubm)}.items()))
        priors = dict.fromkeys(models, 1 / len(models))
        return replace(
            state, data=data, label_weights=label_weights, models=models, priors=priors, ubm=ubm
        )
