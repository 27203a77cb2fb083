"""Rebuilds the English aligner from librispeech5: `python -m benchmarks.accuracy.english`."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.accuracy import corpora
from benchmarks.accuracy.recognisers import timed
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.formats.models.bundle import write_bundle
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.registry.models.card import Card, Seen
from trellis_hmm.core.registry.models.english import dictionary_file, without_pronunciations
from trellis_hmm.core.registry.models.starter import ENGLISH_FILE
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train

SHARED: dict[str, Any] = {"preset": "triphones", "beam": 300}
# More Gaussians recognise better, but align worse: a word's outer states learn the pause beside it.
TRIPHONES = [
    {"method": "tie", "states": 1000},
    {"method": "bw", "iterations": 2},
    {"method": "bml", "components": 2},
    {"method": "bw", "iterations": 1},
]

DESCRIPTION = """\
Aligns English speech with its transcript, by words and by the 39 phones of CMUdict.

Data: {n:,} sentences, 5.3 hours by 28 readers, from Mini LibriSpeech train-clean-5, by Panayotov, \
Chen, Povey and Khudanpur (2015); CC BY 4.0. Pronunciations: the CMU Pronouncing Dictionary, by \
Carnegie Mellon University, from the pocketsphinx package; BSD licence.

Limits: it learnt from clean read speech of adults, mostly American, at 16 kHz. It is an aligner: \
it will recognise, but five hours of speech and text are far too little for dictation. For other \
accents, telephone speech or children, train on your own recordings."""


def dictionary() -> Path:
    if (path := dictionary_file()) is None:
        raise SystemExit("install the extra `english`")
    return path


def words_of(example: Example) -> list[str]:
    return (example.description.transcript or "").lower().split()


def sentences() -> list[Example]:
    return [
        replace(e, description=replace(e.description, transcript=" ".join(words_of(e))))
        for e in corpora.examples("librispeech5")
    ]


def pronunciations_of(words: Collection[str], lexicon: str) -> str:
    return "\n".join(line for line in lexicon.splitlines() if re.split(r"[ (]", line)[0] in words)


def monophones(examples: Sequence[Example], lexicon: str) -> Model:
    """From a sixth of the data, as a flat start is slow on long sentences."""
    steps = [
        {"method": "cmvn"},
        {"method": "bw", "iterations": 14},
        {"method": "bml", "components": 4},
        {"method": "bw", "iterations": 2},
    ]
    source = InMemorySource(examples[::6])
    return timed(source, preset="triphones", speech={"lexicon": lexicon}, steps=steps).model


def main() -> None:
    examples = sentences()
    words = {word for example in examples for word in words_of(example)}
    lexicon = pronunciations_of(words, dictionary().read_text("utf-8"))
    recipe = Recipe.model_validate(SHARED | {"steps": TRIPHONES, "speech": {"lexicon": lexicon}})
    source = InMemorySource(examples)
    training = train(recipe, source, base=monophones(examples, lexicon))
    card = Card(
        origin="trained",
        description=DESCRIPTION.format(n=len(examples)),
        recipe=training.recipe.model_dump(mode="json", exclude={"speech"}),
        seed=0,
        trained_on=[Seen(entry.digest, None) for entry in source.entries],
        **training.report.model_dump(mode="json"),
    )
    bundle = write_bundle(without_pronunciations(training.model), card.model_dump(mode="json"))
    print(f"{Path(str(ENGLISH_FILE)).write_bytes(bundle):,} bytes")


if __name__ == "__main__":
    main()
