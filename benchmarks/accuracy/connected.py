"""Connected speech: strings of real digits, and a generated dictation task."""

import resource
import time
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.accuracy import corpora, digit_strings
from benchmarks.accuracy.dictation import FRAMES_PER_SECOND, Dictation
from benchmarks.accuracy.recognisers import scored, timed, word_error
from benchmarks.page import table
from trellis_hmm.core.answers.words import align, recognize
from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.formats.language.lexicons import read_lexicon
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.ngram import as_table, estimate
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train
from trellis_hmm.core.warm_up import warm_up

_TOLERANCE_SECONDS = 0.05


@cache
def strings(split: str) -> list[digit_strings.DigitString]:
    return digit_strings.join(e for e in corpora.examples("fsdd") if e.description.split == split)


@cache
def source() -> InMemorySource:
    return InMemorySource(string.example for string in strings("train"))


def tests() -> list[Example]:
    return [string.example for string in strings("test")]


def joins_found(model: Model) -> float:
    """The share of joins with both ends near the gap between the two aligned words."""
    distances = [
        max(before.end_seconds - start, end - after.start_seconds)
        for string, found in zip(strings("test"), align(model, tests()), strict=True)
        for (start, end), before, after in zip(
            string.joins, found.segments, found.segments[1:], strict=False
        )
        if before.end_seconds is not None and after.start_seconds is not None
    ]
    n_joins = sum(len(string.joins) for string in strings("test"))
    return sum(distance <= _TOLERANCE_SECONDS for distance in distances) / n_joins


def digits() -> str:
    set_threads(1)
    warm_up()
    rows = []
    for preset, speech in [("connected", {}), ("triphones", {"lexicon": digit_strings.LEXICON})]:
        model, seconds = timed(source(), preset=preset, speech=speech)
        wer, joins = word_error(scored(model, tests())), f"{100 * joins_found(model):.1f}"
        size = model.summary.n_states, model.summary.n_gaussians
        rows.append([f"`{preset}`", wer, joins, *size, f"{seconds:.0f} s"])
    return table(["Preset", "Word error", "Joins found", "States", "Gaussians", "Training"], rows)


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
        sentences = [task.utterance(str(index)) for index in range(30)]
        began = time.process_time()
        recognize(large, sentences[:1])
        ready = time.process_time()
        scores = scored(large, sentences)
        seconds, result = time.process_time() - ready, scores.result()
        spoken = sum(np.shape(each.content)[0] for each in sentences) / FRAMES_PER_SECOND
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
