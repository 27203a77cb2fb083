"""What a recipe's models said about the test sequences."""

from dataclasses import dataclass, field

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.observations import observe
from trellis_hmm.core.models.metrics import Metric
from trellis_hmm.core.models.model import Model, Summary
from trellis_hmm.core.recipes.recipe import Recipe
from trellis_hmm.core.scoring.claims import claim_scores, decidable
from trellis_hmm.core.scoring.probabilities import label_scores, log_probabilities


@dataclass
class Predictions:
    """One recipe's answers, fold after fold."""

    name: str
    recipe: Recipe | None = None
    labels: list[str | None] = field(default_factory=list)
    log_likelihood: float = 0.0
    n_frames: int = 0
    summaries: list[Summary] = field(default_factory=list)
    seconds: float | None = None  # to train one fold
    warnings: list[str] = field(default_factory=list)
    claims: list[Floats] = field(default_factory=list)  # each fold's (S, L) verification scores

    def add(
        self,
        model: Model,
        test: Corpus,
        *,
        from_audio: bool = True,
        per_speaker: bool = False,
        metric: Metric = "likelihood",
    ) -> None:
        """`from_audio` says that the sequences are the front end's output, if there is one."""
        observations = observe(
            test.sequences, model.front_end if from_audio else None, model.reduction
        )
        sequences, labels = observations.sequences, model.labels
        decisive = scores = label_scores(model, sequences)
        if model.back_end or per_speaker or metric != "likelihood":
            speakers = [entry.description.speaker or "" for entry in test.entries]
            decisive = log_probabilities(
                model, observations, speakers if per_speaker else None, metric
            )
        self.labels += [labels[row.argmax()] if row.max() > -np.inf else None for row in decisive]
        for entry, row, length in zip(test.entries, scores, sequences.lengths, strict=True):
            if (truth := entry.description.label) is not None and truth in model.classes:
                self.log_likelihood += row[labels.index(truth)] - np.log(model.priors[truth])
                self.n_frames += int(length)
        self.summaries.append(model.summary)
        if model.back_end is None and metric == "likelihood" and len(labels) > 1:
            likelihoods = scores - np.log([model.priors[label] for label in labels])
            self.claims.append(decidable(claim_scores(model, sequences, likelihoods)))

    def extend(self, later: "Predictions") -> None:
        self.labels += later.labels
        self.log_likelihood += later.log_likelihood
        self.n_frames += later.n_frames
        self.summaries += later.summaries
        self.claims += later.claims
