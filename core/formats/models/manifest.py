"""The layout of a bundle's manifest. It is a stored format: change it only with `VERSION`."""

import io
import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    ConfigDict,
    Field,
    NonNegativeInt,
    PlainSerializer,
    PlainValidator,
    PositiveInt,
    SerializationInfo,
    ValidationInfo,
    model_validator,
)

from trellis_hmm.core.audio.kinds import AnyFrontEnd
from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.classification.back_end.parameters import BackEnd, Head, View
from trellis_hmm.core.classification.calibration import Calibration
from trellis_hmm.core.classification.out_of_distribution import OodDetector
from trellis_hmm.core.classification.standardiser import Standardiser
from trellis_hmm.core.classification.verification import Impostors
from trellis_hmm.core.emissions.families import FamilyNames, constrained, from_arrays
from trellis_hmm.core.emissions.gmm.mixtures import as_mixtures
from trellis_hmm.core.emissions.protocol import Constraint, Emissions
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.metrics.constants import MetricConstants
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.inventory import Inventory, Pronunciation, TreeNode
from trellis_hmm.core.speech.recogniser import Search, Speech
from trellis_hmm.core.transforms.affine import Affine
from trellis_hmm.core.transforms.cmvn import Cmvn
from trellis_hmm.core.transforms.pca import Pca
from trellis_hmm.core.transforms.sensors import SensorFeatures

VERSION = 2


class _Place(Options):
    offset: NonNegativeInt  # in numbers, not bytes
    shape: list[PositiveInt] = Field(min_length=1, max_length=3)


class Numbers:
    """The stored arrays, end to end: the context in which a manifest is read."""

    def __init__(self, content: bytes) -> None:
        self._numbers = np.frombuffer(content, "<f8", len(content) // 8)
        self._n_unclaimed = len(self._numbers)

    def take(self, place: _Place) -> Floats:
        size = math.prod(place.shape)
        self._n_unclaimed -= size  # No sharing, so a small file cannot claim a huge model.
        if self._n_unclaimed < 0 or place.offset + size > len(self._numbers):
            raise ValueError("the array lies beyond the end of the stored numbers")
        stored = self._numbers[place.offset : place.offset + size]
        if not np.isfinite(stored).all():
            raise ValueError("the array holds NaN or infinity")
        return stored.astype(np.float64).reshape(place.shape)


def _take(value: object, info: ValidationInfo[Numbers]) -> Floats:
    return (
        value if isinstance(value, np.ndarray) else info.context.take(_Place.model_validate(value))
    )


def _put(array: Floats, info: SerializationInfo[io.BytesIO]) -> dict[str, object]:
    offset = info.context.tell() // 8
    info.context.write(np.ascontiguousarray(array, "<f8").data)
    return {"offset": offset, "shape": list(array.shape)}


Array = Annotated[Floats, PlainValidator(_take), PlainSerializer(_put)]


class _Part(Options):
    model_config = ConfigDict(from_attributes=True)


class _Emissions(_Part):
    family: FamilyNames
    sizes: list[Annotated[int, Field(ge=1, le=2**31)]]
    arrays: dict[str, Array]
    constraint: Constraint = None

    @model_validator(mode="before")
    @classmethod
    def _take_apart(cls, given: object) -> object:
        if not isinstance(given, Emissions):
            return given
        return {
            "family": given.families,
            "sizes": given.sizes.tolist(),
            "arrays": given.arrays(),
            "constraint": given.constraint,
        }

    def build(self) -> Emissions:
        sizes = np.array(self.sizes, np.int64)
        return constrained(from_arrays(self.family, self.arrays, sizes), self.constraint)


class _Hmm(_Part):
    start: Array
    transitions: Array
    exit: Array | None
    bypass: float
    emissions: _Emissions
    state_names: tuple[str, ...] | None = None

    def build(self) -> Hmm:
        chain = Transitions(self.start, self.transitions, self.exit, self.bypass)
        return Hmm(chain, self.emissions.build(), self.state_names)


class _Class(_Hmm):
    prior: float


class _Impostors(_Part):
    enrolled: Array
    strangers: Array | None


class _Standardiser(_Part):
    centre: Array
    scale: Array

    def build(self) -> Standardiser:
        return Standardiser(self.centre, self.scale)


class _Head(_Part):
    weights: Array
    bias: Array

    def build(self) -> Head:
        return Head(self.weights, self.bias)


class _View(_Part):
    columns: tuple[NonNegativeInt, ...]
    lags: tuple[Annotated[int, Field(ge=-(10**6), le=10**6)], ...]
    ubm: _Emissions


class _BackEnd(_Part):
    views: list[_View]
    statistics: _Standardiser | None
    pooled: _Standardiser | None
    head: _Head
    speaker_head: _Head | None

    def build(self) -> BackEnd:
        return BackEnd(
            tuple(
                View(view.columns, view.lags, as_mixtures(view.ubm.build())) for view in self.views
            ),
            self.statistics.build() if self.statistics else None,
            self.pooled.build() if self.pooled else None,
            self.head.build(),
            self.speaker_head.build() if self.speaker_head else None,
        )


class _Pca(_Part):
    centre: Array
    axes: Array


class _OodDetector(_Part):
    profiles: _Standardiser
    whitening: Array


class _Cmvn(_Part):
    kind: Literal["cmvn"]
    mean: Array
    variance: Array | None
    reach: Array
    tau: float = Field(ge=0, le=1e12)

    def build(self) -> Cmvn:
        return Cmvn(self.mean, self.variance, self.reach, self.tau)


class _SensorFeatures(_Part):
    kind: Literal["sensor"]
    n_columns: PositiveInt
    standardise: bool
    deltas: int

    def build(self) -> SensorFeatures:
        return SensorFeatures(self.n_columns, self.standardise, self.deltas)


class _Affine(_Part):
    kind: Literal["affine"]
    matrix: Array
    n_inputs: PositiveInt
    n_columns: PositiveInt
    context: NonNegativeInt

    def build(self) -> Affine:
        return Affine(self.matrix, self.n_inputs, self.n_columns, self.context)


_Transform = Annotated[_Cmvn | _Affine | _SensorFeatures, Field(discriminator="kind")]


class _Inventory(_Part):
    lexicon: dict[str, tuple[Pronunciation, ...]]
    units: dict[str, tuple[int, ...]]
    tree: tuple[TreeNode, ...]
    has_phones: bool


class _Speech(_Part):
    inventory: _Inventory
    ngrams: Array
    search: Search
    speaker_independent: _Emissions | None = None
    is_centred: bool = False

    def build(self) -> Speech:
        stored = self.speaker_independent
        first_pass = as_mixtures(stored.build()) if stored else None
        inventory = Inventory(**dict(self.inventory))
        return Speech(inventory, self.ngrams, self.search, first_pass, self.is_centred)


class Manifest(_Part):
    version: int = Field(ge=1, le=VERSION)
    classes: dict[str, _Class]
    front_end: AnyFrontEnd | None
    calibration: Calibration | None
    pca: _Pca | None
    back_end: _BackEnd | None
    ood_detector: _OodDetector | None
    ubm: _Hmm | None = None
    impostors: _Impostors | None = None
    metrics: MetricConstants | None = None
    speech: _Speech | None = None
    transforms: tuple[_Transform, ...] = ()
    columns: tuple[str, ...] | None = None
    alphabet: tuple[str, ...] | None = None
    card: dict[str, Any]

    @classmethod
    def of(cls, model: Model, card: Mapping[str, Any]) -> Self:
        parts = {field.name: getattr(model, field.name) for field in fields(model)}
        del parts["priors"]
        parts["classes"] = {
            label: _flat(hmm) | {"prior": model.priors[label]}
            for label, hmm in model.classes.items()
        }
        parts["ubm"] = _flat(model.ubm) if model.ubm else None
        return cls.model_validate(parts | {"version": VERSION, "card": card})

    def build(self) -> Model:
        pca, usual = self.pca, self.ood_detector
        return Model(
            {label: stored.build() for label, stored in self.classes.items()},
            {label: stored.prior for label, stored in self.classes.items()},
            self.front_end,
            self.calibration,
            Pca(pca.centre, pca.axes) if pca else None,
            self.back_end.build() if self.back_end else None,
            OodDetector(usual.profiles.build(), usual.whitening) if usual else None,
            self.ubm.build() if self.ubm else None,
            Impostors(**dict(self.impostors)) if self.impostors else None,
            self.metrics,
            self.speech.build() if self.speech else None,
            tuple(transform.build() for transform in self.transforms),
            self.columns,
            self.alphabet,
        )


def _flat(hmm: Hmm) -> dict[str, Any]:
    parts = vars(hmm.transitions) | {"emissions": hmm.emissions, "state_names": hmm.state_names}
    parts["transitions"] = parts.pop("matrix")
    return parts
