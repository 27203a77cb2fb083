"""What the benchmarks of recognisers share: timed training, and word errors."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from benchmarks.page import percent
from trellis_hmm.core.answers.words import recognize
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.evaluation.evaluator import Candidate
from trellis_hmm.core.evaluation.recognisers.scoring import Hypotheses, WordScores
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train


class Timed(NamedTuple):
    model: Model
    seconds: float  # of the processor


def timed(source: InMemorySource, base: Model | None = None, **recipe: Any) -> Timed:
    began = time.process_time()
    model = train(Recipe.model_validate(recipe), source, base=base).model
    return Timed(model, time.process_time() - began)


def scored(model: Model, tests: Sequence[Example]) -> WordScores:
    heard = [result.words for result in recognize(model, tests)]
    said = [(test.description.transcript or "").split() for test in tests]
    hypotheses = Hypotheses(heard, said, model.summary, [])
    return WordScores(Candidate.finished("", [hypotheses]), [InMemorySource(tests).entries])


def word_error(scores: WordScores) -> str:
    result = scores.result()
    return percent(result.wer, result.wer_interval)


def change(scores: WordScores, baseline: WordScores) -> str:
    """In word error, with the matched-pairs test."""
    found = scores.compare(baseline)
    return f"{percent(found.wer_difference, found.wer_interval, '+')}, p = {found.p_value:.2g}"


def search_of(model: Model) -> str:
    assert model.speech is not None
    return f"{model.speech.search.language_weight:g}, {model.speech.search.insertion_penalty:g}"
