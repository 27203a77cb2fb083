"""Classifiers are scored by the labels that they give."""

from collections.abc import Sequence
from itertools import combinations

from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Kind
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.evaluation import caveats
from trellis_hmm.core.evaluation.classifiers.predictions import Predictions, predict
from trellis_hmm.core.evaluation.classifiers.results import Evaluation
from trellis_hmm.core.evaluation.classifiers.scoring import Scorecard
from trellis_hmm.core.evaluation.evaluator import Candidate, Evaluator, Setting
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.recipes.presets import RecipeSpec, expand


class LabelEvaluator(Evaluator[Predictions, Evaluation]):
    truth = "label"

    def truth_of(self, entry: Entry) -> str | None:
        return entry.description.label

    def check(self, specs: Sequence[RecipeSpec], kind: Kind, entries: Sequence[Entry]) -> None:
        if specs and len(labels := _labels(entries)) < 2:
            raise InvalidInput(
                f"telling labels apart takes two or more, but there is only {named(labels)}"
            )
        if self.metric != "likelihood" and (kind == "symbols" or self.per_speaker):
            raise InvalidInput(f"the metric {self.metric} takes neither symbols nor per_speaker")
        if not self.per_speaker:
            return
        if specs and any(entry.description.speaker is None for entry in entries):
            raise InvalidInput("per_speaker needs a speaker for every sequence")
        for index, spec in enumerate(specs):
            if not expand(spec).back_end:
                raise InvalidInput(
                    f"recipes[{index}]: per_speaker needs a back end, as the emotion presets have"
                )

    def predict(
        self, model: Model, test: Corpus, from_audio: bool, monitor: Monitor
    ) -> Predictions:
        return predict(
            model, test, from_audio=from_audio, per_speaker=self.per_speaker, metric=self.metric
        )

    def score(self, candidates: Sequence[Candidate[Predictions]], setting: Setting) -> Evaluation:
        unknown = set[str]()
        for candidate in candidates:
            for test, predictions in zip(setting.tests, candidate.answers, strict=True):
                unknown |= _labels(test) - set(predictions.summary.labels)
        scorecard = Scorecard(setting.tests, setting.seed)
        warnings = setting.warnings + caveats.about_unknown("labels", unknown)
        if scorecard.resampled == "speakers":
            warnings += caveats.about_few_speakers(scorecard.resampler.n_units)
        return Evaluation(
            protocol=setting.protocol,
            metric=self.metric,
            n_sequences=setting.n_sequences,
            resampled=scorecard.resampled,
            results=[scorecard.result(candidate) for candidate in candidates],
            comparisons=[scorecard.compare(a, b) for a, b in combinations(candidates, 2)],
            warnings=warnings,
        )


def _labels(entries: Sequence[Entry]) -> set[str]:
    return {str(entry.description.label) for entry in entries}
