"""What the registry stores and the routes query: one HMM per label, and how to feed them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, model_validator

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.audio.kinds import AnyFrontEnd
from trellis_hmm.core.base.arrays import Floats, Values
from trellis_hmm.core.base.wording import counted, named, quote
from trellis_hmm.core.classification.back_end.parameters import BackEnd
from trellis_hmm.core.classification.calibration import Calibration
from trellis_hmm.core.classification.out_of_distribution import OodDetector
from trellis_hmm.core.classification.verification import Impostors
from trellis_hmm.core.data.missing import refuse_missing
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.families import as_text, default_family
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.emissions.support import check_support
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.metrics.constants import MetricConstants
from trellis_hmm.core.speech.recogniser import Speech, SpeechSummary
from trellis_hmm.core.transforms.cmvn import Cmvn
from trellis_hmm.core.transforms.pca import Pca, frames_of
from trellis_hmm.core.transforms.transform import Transform, apply_all

UNLABELLED = "default"
"""The label of the one HMM that unlabelled data trains."""


class Summary(BaseModel):
    """The shape of a model, for people and for listings."""

    input: Literal["audio", "frames", "symbols"] = Field(
        description="What it was made for. A model for audio takes frames too."
    )
    emissions: str = Field(
        description="The family of the states' densities, or each column's with commas."
    )
    labels: list[str]
    dimension: int | None = Field(description="Values per frame; null for symbols.")
    columns: list[str] | None = Field(None, description="The names of those values, if known.")
    n_symbols: int | None
    alphabet: list[str] | None = Field(None, description="The symbols' names, if they have any.")
    covariance: Literal["diag", "full", "tied", "spherical"] | None
    n_states: int = Field(description="Over all labels.")
    n_gaussians: int = Field(description="Over all labels and states.")
    n_parameters: int
    calibrated: bool
    back_end: Literal["fisher", "pooled"] | None = Field(
        None, description="What gives the labels, if not the HMMs' likelihoods."
    )
    has_background: bool = Field(False, description="Whether more speakers can be enrolled.")
    speech: SpeechSummary | None = Field(
        None, description="For a recogniser of connected speech, whose labels are its units."
    )

    @model_validator(mode="before")
    @classmethod
    def _name_the_family(cls, stored: Any) -> Any:
        """The first release stored summaries without it, and had one for each kind of input."""
        if isinstance(stored, dict) and "emissions" not in stored:
            return stored | {"emissions": default_family(stored.get("input") == "symbols").family}
        return stored


@dataclass(frozen=True, eq=False)
class Model:
    """All HMMs take the same kind of input, with one dimension or alphabet."""

    classes: Mapping[str, Hmm]
    priors: Mapping[str, float]  # the same keys; positive, summing to 1
    front_end: AnyFrontEnd | None = None
    calibration: Calibration | None = None  # of the HMMs' scores; a back end has its own built in
    pca: Pca | None = None  # with a neural front end, and only then
    back_end: BackEnd | None = None
    ood_detector: OodDetector | None = None
    ubm: Hmm | None = None  # the universal background model; the classes were enrolled from it
    impostors: Impostors | None = None
    metrics: MetricConstants | None = None
    speech: Speech | None = None  # makes it a recogniser, whose classes are words or phones
    transforms: tuple[Transform, ...] = ()  # applied in turn, before the HMMs see a frame
    columns: tuple[str, ...] | None = None  # the names of a frame's values, before any transform
    alphabet: tuple[str, ...] | None = None  # the names of the symbols

    @property
    def labels(self) -> list[str]:
        return list(self.classes)

    @property
    def emissions(self) -> Emissions:
        """Those of the first label. All labels' are of one family and width."""
        return next(iter(self.classes.values())).emissions

    @property
    def log_priors(self) -> Floats:
        """(L,) in the order of `labels`."""
        return np.log([self.priors[label] for label in self.classes])

    @property
    def input_width(self) -> int:
        return self.transforms[0].widths[0] if self.transforms else self.emissions.width

    def features(self, sequences: Sequences, from_audio: bool = False) -> Sequences:
        """What the HMMs see. `from_audio` says that these are the front end's output."""
        frames = frames_of(sequences, self.front_end if from_audio else None, self.pca)
        return apply_all(self.transforms, frames)

    @property
    def needs_complete_frames(self) -> str | None:
        """The part that cannot do with missing values, if there is one."""
        if self.speech or self.back_end:
            return "a recogniser" if self.speech else "this model's back end"
        takes_missing = all(transform.takes_missing for transform in self.transforms)
        return None if takes_missing else "this model's feature transform"

    def index_of(self, label: str) -> int:
        if label not in self.classes:
            raise InvalidInput(
                f"the model has no label {quote(label)}; it has {named(self.labels)}"
            )
        return self.labels.index(label)

    @cached_property
    def summary(self) -> Summary:
        hmms, back_end = list(self.classes.values()), self.back_end
        first, emissions = self.emissions, [hmm.emissions for hmm in hmms]
        is_full = any(each.covariance_type == "full" for each in emissions)
        return Summary(
            input="audio" if self.front_end else "symbols" if first.takes_symbols else "frames",
            emissions=as_text(first.families),
            labels=self.labels,
            dimension=None if first.takes_symbols else self.input_width,
            columns=list(self.columns) if self.columns else None,
            n_symbols=first.width if first.takes_symbols else None,
            alphabet=list(self.alphabet) if self.alphabet else None,
            covariance=first.constraint or ("full" if is_full else first.covariance_type),
            n_states=sum(hmm.n_states for hmm in hmms),
            n_gaussians=sum(int(each.sizes.sum()) for each in emissions if each.covariance_type),
            n_parameters=sum(part.n_parameters for part in [*hmms, back_end, self.ubm] if part),
            calibrated=self.calibration is not None or back_end is not None,
            back_end=None if back_end is None else "pooled" if back_end.pooled else "fisher",
            has_background=self.ubm is not None,
            speech=SpeechSummary.of(self.speech) if self.speech else None,
        )


def check_values(model: Model, values: Values, where: str) -> None:
    summary = model.summary
    if (values.ndim == 1) != (summary.n_symbols is not None):
        held = "symbols" if values.ndim == 1 else "frames"
        raise InvalidInput(f"{where} holds {held}, but the model takes {_wanted(summary)}")
    if summary.n_symbols is not None:
        if values[place := int(values.argmax())] >= summary.n_symbols:
            raise InvalidInput(
                f"{where}: position {place} is {values[place]}, "
                f"but the model takes {_wanted(summary)}"
            )
    elif values.shape[1] != summary.dimension:
        is_transposed = len(values) == summary.dimension
        hint = "; it may be transposed, as time comes first" if is_transposed else ""
        raise InvalidInput(
            f"{where} has frames of {counted(values.shape[1], 'value')}, "
            f"but the model takes {_wanted(summary)}{hint}"
        )
    else:
        check_support(model.emissions.supports, values, where, model.columns)
    if part := model.needs_complete_frames:
        refuse_missing(values, where, part)


def _wanted(summary: Summary) -> str:
    if summary.n_symbols is not None:
        return f"symbols from 0 to {summary.n_symbols - 1}"
    return f"frames of dimension {summary.dimension}"


def refuse_transforms(model: Model, form: str) -> None:
    """A recogniser's CMVN leaves frames in the front end's own space, so its units do without."""
    if not all(model.speech and isinstance(transform, Cmvn) for transform in model.transforms):
        raise InvalidInput(
            f"{form} has no place for this model's feature transforms; export a bundle"
        )


def front_end_of(model: Model, name: str) -> FrontEnd:
    if model.front_end is None:
        raise InvalidInput(
            f"{name!r} is audio, but the model has no front end: it takes {_wanted(model.summary)}"
        )
    return model.front_end


def refuse_recogniser(model: Model) -> None:
    if model.speech is not None:
        raise InvalidInput(
            "this model recognises connected speech, and has no label for a whole sequence: "
            "use recognize or align"
        )
