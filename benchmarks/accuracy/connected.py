"""Connected speech: strings of real digits, and a generated dictation task."""

import resource
import time
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks.accuracy import corpora, digit_strings
from benchmarks.accuracy.dictation import FRAMES_PER_SECOND, Dictation
from benchmarks.page import percent, table
from trellis_hmm.core.answers.words import align, recognize
from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.evaluation.evaluator import Candidate
from trellis_hmm.core.evaluation.recognisers.scoring import Hypotheses, WordScores
from trellis_hmm.core.formats.language.lexicons import read_lexicon
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.ngram import as_table, estimate
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train
from trellis_hmm.core.training.vocabulary import transcript_of
from trellis_hmm.core.warm_up import warm_up

_TOLERANCE_SECONDS = 0.05


@cache
def strings(split: str) -> list[digit_strings.DigitString]:
    return digit_strings.join(e for e in corpora.examples("fsdd") if e.description.split == split)


@cache
def source(split: str) -> InMemorySource:
    return InMemorySource(string.example for string in strings(split))


def trained(base: Model | None = None, **recipe: Any) -> Model:
    return train(Recipe.model_validate(recipe), source("train"), base=base).model


def scored(name: str, model: Model) -> WordScores:
    heard = recognize(model, [string.example for string in strings("test")])
    said = [transcript_of(entry).split() for entry in source("test").entries]
    hypotheses = Hypotheses([string.words for string in heard], said, model.summary, [])
    return WordScores(Candidate.finished(name, [hypotheses]), [source("test").entries])


def errors(scores: WordScores) -> int:
    result = scores.result()
    return result.substitutions + result.deletions + result.insertions


def joins_found(model: Model) -> float:
    """The share of joins with both ends near the gap between the two aligned words."""
    tests = strings("test")
    distances = [
        max(before.end_seconds - start, end - after.start_seconds)
        for string, found in zip(tests, align(model, [t.example for t in tests]), strict=True)
        for (start, end), before, after in zip(
            string.joins, found.segments, found.segments[1:], strict=False
        )
        if before.end_seconds is not None and after.start_seconds is not None
    ]
    n_joins = sum(len(string.joins) for string in tests)
    return sum(distance <= _TOLERANCE_SECONDS for distance in distances) / n_joins


def digits() -> str:
    set_threads(1)
    warm_up()
    rows = []
    for preset, speech in [("connected", {}), ("triphones", {"lexicon": digit_strings.LEXICON})]:
        began = time.process_time()
        model = trained(preset=preset, speech=speech)
        seconds, result = time.process_time() - began, scored(preset, model).result()
        wer, joins = percent(result.wer, result.wer_interval), f"{100 * joins_found(model):.1f}"
        size = model.summary.n_states, model.summary.n_gaussians
        rows.append([f"`{preset}`", wer, joins, *size, f"{seconds:.0f} s"])
    return table(["Preset", "Word error", "Joins found", "States", "Gaussians", "Training"], rows)


def growth() -> str:
    start = trained(preset="connected", steps=[{"method": "bw", "iterations": 12}])
    pairs = [(1, scored("`bw`", start), scored("`ebw`", trained(start, steps=[{"method": "ebw"}])))]
    models = dict.fromkeys(["split", "bml"], start)
    for size in (2, 4, 8):
        for method, base in models.items():
            models[method] = trained(base, steps=[{"method": method, "components": size}])
        pairs.append((size, *(scored(f"`{method}`", model) for method, model in models.items())))
    rows = [
        [
            size,
            a.candidate.name,
            errors(a),
            b.candidate.name,
            errors(b),
            f"p = {a.compare(b).p_value:.2g}",
        ]
        for size, a, b in pairs
    ]
    return table(["Gaussians", "Baseline", "Errors", "Rival", "Errors", "Matched pairs"], rows)


def dictation() -> str:
    """The phones are trained once; each vocabulary then gets a trigram from 20,000 sentences."""
    set_threads(1)
    warm_up()
    task, rows = Dictation(5000), []
    steps = [
        {"method": "bw", "iterations": 10},
        {"method": "tie", "min_frames": 50, "min_gain": 60},
        {"method": "bw", "iterations": 1},
    ]
    # Generated frames are independent, so the language model needs no extra weight.
    speech = {"lexicon": task.lexicon, "language_weight": 1, "insertion_penalty": 0}
    recipe = Recipe.model_validate({"states": 3, "speech": speech, "steps": steps})
    model = train(recipe, InMemorySource(task.utterance(str(i)) for i in range(1000))).model
    assert model.speech is not None
    for n_words in (5000, 20_000):
        task = Dictation(n_words)
        lexicon = read_lexicon(task.lexicon)
        ngrams = as_table(estimate((task.sentence() for _ in range(20_000)), lexicon, 3), lexicon)
        inventory = replace(model.speech.inventory, lexicon=lexicon)
        large = replace(model, speech=replace(model.speech, inventory=inventory, ngrams=ngrams))
        tests = [task.utterance(str(index)) for index in range(30)]
        began = time.process_time()
        recognize(large, tests[:1])
        ready = time.process_time()
        heard = recognize(large, tests)
        seconds = time.process_time() - ready
        spoken = sum(np.shape(test.content)[0] for test in tests) / FRAMES_PER_SECOND
        said = [(test.description.transcript or "").split() for test in tests]
        hypotheses = Hypotheses([result.words for result in heard], said, large.summary, [])
        result = WordScores(
            Candidate.finished("", [hypotheses]), [InMemorySource(tests).entries]
        ).result()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        costs = f"{seconds / spoken:.2f}", f"{ready - began:.1f} s", f"{peak:.2f} GB"
        rows.append(
            [
                f"{n_words:,}",
                f"{len(ngrams):,}",
                large.summary.n_states,
                f"{100 * result.wer:.1f}",
                *costs,
            ]
        )
    header = [
        "Words",
        "N-grams",
        "States",
        "Word error",
        "Of real time",
        "First request",
        "Peak memory",
    ]
    return table(header, rows)
