"""Recognisers are scored by their word errors."""

from collections.abc import Sequence
from itertools import combinations

from trellis_hmm.core.answers.words import decoder_of
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Kind
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.evaluation import caveats
from trellis_hmm.core.evaluation.evaluator import Candidate, Evaluator, Setting
from trellis_hmm.core.evaluation.recognisers.results import WordEvaluation
from trellis_hmm.core.evaluation.recognisers.scoring import Hypotheses, WordScores
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.recipes.presets import RecipeSpec
from trellis_hmm.core.training.vocabulary import spoken_words, transcript_of


class WordEvaluator(Evaluator[Hypotheses, WordEvaluation]):
    truth = "transcript"

    def truth_of(self, entry: Entry) -> str | None:
        return transcript_of(entry) or None

    def check(self, specs: Sequence[RecipeSpec], kind: Kind, entries: Sequence[Entry]) -> None:
        if self.per_speaker:
            raise InvalidInput("per_speaker needs a back end, which a recogniser does not have")

    def predict(self, model: Model, test: Corpus, from_audio: bool, monitor: Monitor) -> Hypotheses:
        decoder = decoder_of(model)
        sequences = model.features(test.with_speakers().sequences, from_audio)

        inventory = decoder.speech.inventory
        said = spoken_words(test.entries, inventory)
        unknown = sorted({word for words in said for word in words} - set(inventory.lexicon))
        found = decoder.recognise_all(sequences, decoder.speech.search, self.metric, monitor.poll)
        heard = [[timed.word for timed in hypothesis.words] for hypothesis in found]
        return Hypotheses(heard, [list(words) for words in said], model.summary, unknown)

    def score(
        self, candidates: Sequence[Candidate[Hypotheses]], setting: Setting
    ) -> WordEvaluation:
        scores = [WordScores(each, setting.tests) for each in candidates]
        unknown = {word for each in candidates for fold in each.answers for word in fold.unknown}
        return WordEvaluation(
            protocol=setting.protocol,
            metric=self.metric,
            n_sequences=setting.n_sequences,
            results=[each.result() for each in scores],
            comparisons=[a.compare(b) for a, b in combinations(scores, 2)],
            warnings=setting.warnings + caveats.about_unknown("words", unknown),
        )
