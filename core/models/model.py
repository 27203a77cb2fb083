"""What the registry stores and the routes query: one HMM per label, and how to feed them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.models.emissions import GaussianMixtures
from trellis_hmm.core.models.hmm import Hmm

UNLABELLED = "default"
"""The label of the one HMM that unlabelled data trains."""


class Calibration(BaseModel):
    """Log scores are multiplied by scale / frames^length_power before they become probabilities."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    scale: float = Field(gt=0)
    length_power: float = Field(ge=0, le=1)


class Summary(BaseModel):
    """The shape of a model, for people and for listings."""

    input: Literal["audio", "frames", "symbols"] = Field(
        description="What it was made for. A model for audio takes frames too."
    )
    labels: list[str]
    dimension: int | None = Field(description="Values per frame; null for symbols.")
    n_symbols: int | None
    covariance: Literal["diag", "full"] | None
    n_states: int = Field(description="Over all labels.")
    n_gaussians: int = Field(description="Over all labels and states.")
    n_parameters: int
    calibrated: bool


@dataclass(frozen=True, eq=False)
class Model:
    """All HMMs take the same kind of input, with one dimension or alphabet."""

    classes: Mapping[str, Hmm]
    priors: Mapping[str, float]  # the same keys; positive, summing to 1
    front_end: FrontEnd | None = None
    calibration: Calibration | None = None

    @property
    def labels(self) -> list[str]:
        return list(self.classes)

    @cached_property
    def summary(self) -> Summary:
        hmms = list(self.classes.values())
        first = hmms[0].emissions
        mixtures = [h.emissions for h in hmms if isinstance(h.emissions, GaussianMixtures)]
        is_gaussian = isinstance(first, GaussianMixtures)
        is_full = any(mixture.is_full for mixture in mixtures)
        return Summary(
            input="audio" if self.front_end else "frames" if is_gaussian else "symbols",
            labels=self.labels,
            dimension=first.dimension if isinstance(first, GaussianMixtures) else None,
            n_symbols=None if isinstance(first, GaussianMixtures) else first.n_symbols,
            covariance=("full" if is_full else "diag") if is_gaussian else None,
            n_states=sum(hmm.n_states for hmm in hmms),
            n_gaussians=sum(mixture.n_components for mixture in mixtures),
            n_parameters=sum(hmm.n_parameters for hmm in hmms),
            calibrated=self.calibration is not None,
        )
