"""The figures of docs/connected.md: python -m benchmarks.connected [digits] [growth] [dictation]"""

import resource
import sys
import time
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks import corpora, digit_strings
from benchmarks.dictation import FRAMES_PER_SECOND, Dictation
from trellis_hmm.core.answers.words import align, recognize
from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.evaluation.recognisers.scoring import Hearing, WordScores
from trellis_hmm.core.formats.language.lexicons import read_lexicon
from trellis_hmm.core.models.model import Model
from trellis_hmm.core.pipeline.train import train
from trellis_hmm.core.recipes.recipe import Recipe
from trellis_hmm.core.recognition.language import as_table, estimate
from trellis_hmm.core.warm_up import warm_up

_TOLERANCE_SECONDS = 0.05


@cache
def strings(split: str) -> list[digit_strings.DigitString]:
    return digit_strings.join(e for e in corpora.examples("fsdd") if e.description.split == split)


@cache
def source(split: str) -> InMemorySource:
    return InMemorySource(own.example for own in strings(split))


def trained(base: Model | None = None, **recipe: Any) -> Model:
    return train(Recipe.model_validate(recipe), source("train"), base=base).model


def scored(name: str, model: Model) -> WordScores:
    heard = recognize(model, [own.example for own in strings("test")])
    hearing = Hearing([own.words for own in heard], model.summary, None, [])
    scores = WordScores(name, [source("test").entries], [hearing])
    own, (low, high) = (result := scores.result()), result.wer_interval
    print(
        f"{name}: word error {own.wer:.1%} ({low:.1%} to {high:.1%}) of {own.n_words} words, "
        f"S/D/I {own.substitutions}/{own.deletions}/{own.insertions}; "
        f"{own.size.n_states:.0f} states, {own.size.n_gaussians:.0f} Gaussians",
        flush=True,
    )
    return scores


def joins_found(model: Model) -> float:
    """The share of joins with both ends near the gap between the two aligned words."""
    tests = strings("test")
    distances = [
        max(before.end_seconds - start, end - after.start_seconds)
        for own, found in zip(tests, align(model, [t.example for t in tests]), strict=True)
        for (start, end), before, after in zip(
            own.joins, found.segments, found.segments[1:], strict=False
        )
        if before.end_seconds is not None and after.start_seconds is not None
    ]
    n_joins = sum(len(own.joins) for own in tests)
    return sum(distance <= _TOLERANCE_SECONDS for distance in distances) / n_joins


def digits() -> None:
    print(f"{len(strings('train'))} training strings, {len(strings('test'))} test strings")
    for preset, speech in [("connected", {}), ("triphones", {"lexicon": digit_strings.LEXICON})]:
        began = time.process_time()
        model = trained(preset=preset, speech=speech)
        seconds = time.process_time() - began
        scored(preset, model)
        print(f"  trained in {seconds:.0f} CPU s; {joins_found(model):.1%} of joins within 50 ms")


def growth() -> None:
    start = trained(preset="connected", steps=[{"method": "bw", "iterations": 12}])
    single = scored("1 Gaussian", start)
    sharpened = scored("ebw", trained(start, steps=[{"method": "ebw"}]))
    print(f"  matched pairs: p = {sharpened.compare(single).p_value:.2f}")
    models = dict.fromkeys(["split", "bml"], start)
    for size in (2, 4, 8):
        for method, base in models.items():
            models[method] = trained(base, steps=[{"method": method, "components": size}])
        split, bml = (scored(f"{method} {size}", model) for method, model in models.items())
        print(f"  matched pairs: p = {bml.compare(split).p_value:.2f}")


def dictation() -> None:
    """The phones are trained once; each vocabulary then gets a trigram from 20,000 sentences."""
    task = Dictation(5000)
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
        own = replace(model, speech=replace(model.speech, inventory=inventory, ngrams=ngrams))
        tests = [task.utterance(str(index)) for index in range(30)]
        began = time.process_time()
        recognize(own, tests[:1])
        ready = time.process_time()
        heard = recognize(own, tests)
        seconds = time.process_time() - ready
        spoken = sum(np.shape(test.content)[0] for test in tests) / FRAMES_PER_SECOND
        hearing = Hearing([result.words for result in heard], own.summary, None, [])
        result = WordScores("", [InMemorySource(tests).entries], [hearing]).result()
        print(
            f"{n_words:,} words, {len(ngrams):,} n-grams, {own.summary.n_states} states: "
            f"word error {result.wer:.1%} of {result.n_words}; "
            f"{seconds / spoken:.2f} × real time over "
            f"{spoken:.0f} s; first request {ready - began:.1f} s; peak memory "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB",
            flush=True,
        )


if __name__ == "__main__":
    set_threads(1)
    warm_up()
    parts = {part.__name__: part for part in (digits, growth, dictation)}
    for name in sys.argv[1:] or parts:
        parts[name]()
