"""A tiny language, spoken as frames whose true boundaries are known."""

from functools import cache

import numpy as np

from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.pipeline.train import train
from trellis_hmm.core.recipes.recipe import Recipe

LEXICON = "AB a b\nBC b c\nBC(2) c b\nCAD c a d\nDA d a\n"
WORDS = {"ab": ["ab"], "bc": ["bc", "cb"], "cad": ["cad"], "da": ["da"]}
SOUNDS = dict(zip("abcd_", 5 * np.eye(5, 4), strict=True))
FLAT = {"method": "bw", "iterations": 8}
TIE = {"method": "tie", "min_frames": 20, "min_gain": 20}


def utterances(count, seed=0, noise=0.5):
    """Sequences as the API takes them, and each word's frames. A phone colours the next one."""
    random, sequences, spans = np.random.default_rng(seed), [], []
    for index in range(count):
        words = random.choice(list(WORDS), random.integers(1, 5)).tolist()
        means, own, before = [], [], "_"
        for word in words:
            if random.random() < 0.4:
                means, before = means + [SOUNDS["_"]] * random.integers(4, 9), "_"
            start = len(means)
            for phone in random.choice(WORDS[word]):
                means += [SOUNDS[phone] + 0.2 * SOUNDS[before]] * 2
                means, before = means + [SOUNDS[phone]] * random.integers(3, 6), phone
            own.append((start, len(means)))
        frames = random.normal(means, noise).tolist()
        sequences.append({"id": f"u{index}", "transcript": " ".join(words), "frames": frames})
        spans.append(own)
    return sequences, spans


def examples(sequences):
    return [
        Example(Description(own["id"], transcript=own["transcript"]), np.array(own["frames"]))
        for own in sequences
    ]


def trained(*steps, sequences=None, base=None, states=2, **speech):
    recipe = Recipe.model_validate({"steps": steps, "states": states, "speech": speech})
    return train(recipe, InMemorySource(examples(sequences or utterances(60)[0])), base=base)


@cache
def triphone_model():
    steps = FLAT, TIE, {"method": "bw", "iterations": 2}
    return trained(*steps, lexicon=LEXICON, order=3, language_weight=1, insertion_penalty=3).model
