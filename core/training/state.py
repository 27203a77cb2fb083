"""How far a training has come. Each step of a recipe maps one state to the next."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.audio.kinds import AnyFrontEnd
from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.wording import counted, named
from trellis_hmm.core.classification.back_end.parameters import BackEnd
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.model import GraphModel, Hmm
from trellis_hmm.core.metrics.constants import MetricConstants
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.recogniser import Search
from trellis_hmm.core.training.task import TrainingSettings
from trellis_hmm.core.transforms.affine import SpeakerMaps
from trellis_hmm.core.transforms.transform import Transform

ALL_UNITS = ""
"""In place of a label: a recogniser has one model, for all its data."""


class HeldOut(NamedTuple):
    """What a recogniser keeps out of training until its `tune` step."""

    corpus: Corpus  # as the first step would have seen it
    ngrams: Floats  # which know nothing of its transcripts
    n_transforms: int  # of the state's, that it has already been through


@dataclass(frozen=True, eq=False)
class TrainingState:
    data: Mapping[str, Corpus]  # by label, after `transforms`; a label's average frame weighs 1
    label_weights: Mapping[str, float]  # what it weighed beside the other labels' frames
    settings: TrainingSettings
    models: Mapping[str, GraphModel]  # a base's labels may have no data
    priors: Mapping[str, float]
    front_end: AnyFrontEnd | None
    transforms: tuple[Transform, ...] = ()
    ubm: Hmm | None = None
    back_end: BackEnd | None = None
    metrics: MetricConstants | None = None
    search: Search | None = None  # only its `model_fields_set` were stated or fitted
    held_out: HeldOut | None = None

    @property
    def corpus(self) -> Corpus:
        """All the data, label after label."""
        entries = [entry for corpus in self.data.values() for entry in corpus.entries]
        return Corpus(entries, Sequences.join([corpus.sequences for corpus in self.data.values()]))

    @property
    def truth(self) -> Ints:
        """For each sequence of `corpus`, the place of its label among the models."""
        places = [list(self.models).index(label) for label in self.data]
        return np.repeat(places, list(map(len, self.data.values())))

    @property
    def acoustic_model(self) -> AcousticModel | None:
        model = self.models.get(ALL_UNITS)
        return model if isinstance(model, AcousticModel) else None

    @property
    def is_speaker_adapted(self) -> bool:
        return any(isinstance(transform, SpeakerMaps) for transform in self.transforms)

    @property
    def shared_transforms(self) -> tuple[Transform, ...]:
        """Those that hold for every speaker, which the model stores."""
        return tuple(t for t in self.transforms if not isinstance(t, SpeakerMaps))

    def with_models(self, models: Mapping[str, GraphModel]) -> "TrainingState":
        return replace(self, models={**self.models, **models})

    def transformed(self, transform: Transform) -> "TrainingState":
        """With new features. The models are left for the step to bring in line."""
        if self.is_speaker_adapted and not isinstance(transform, SpeakerMaps):
            raise InvalidInput("after fmllr, no step but fmllr may change the features")
        sequences, data, first = transform.apply(self.corpus.sequences), {}, 0
        for label, corpus in self.data.items():
            data[label] = Corpus(
                corpus.entries, sequences.select(slice(first, first + len(corpus)))
            )
            first += len(corpus)
        settings = replace(self.settings, floor=Floor.fit(sequences, self.settings.floor_options))
        return replace(self, data=data, settings=settings, transforms=(*self.transforms, transform))


def by_label(corpus: Corpus, labels: Sequence[str]) -> tuple[dict[str, Corpus], dict[str, float]]:
    """A state's `data` and `label_weights`. Weights are normalised here, once for all steps."""
    corpus, members = corpus.normalised(), defaultdict[str, list[int]](list)
    for index, label in enumerate(labels):
        members[label].append(index)
    groups = {label: corpus.select(np.array(members[label])) for label in sorted(members)}
    label_weights = {
        label: float(np.average(group.sequences.weights, weights=group.sequences.lengths))
        for label, group in groups.items()
    }
    return {label: group.normalised() for label, group in groups.items()}, label_weights


def labelled(corpus: Corpus, warnings: list[str]) -> tuple[Corpus, list[str]]:
    """The sequences that have a label, and those labels."""
    has_label = np.array([entry.description.label is not None for entry in corpus.entries])
    if ids := sorted(set(corpus.select(~has_label).ids)):
        warnings.append(f"left out {counted(len(ids), 'sequence')} without a label: {named(ids)}")
    corpus = corpus.select(has_label)
    return corpus, [str(entry.description.label) for entry in corpus.entries]
