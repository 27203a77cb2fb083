"""Synthetic speakers who talk `low` or `high`, and small models trained on them."""

from functools import cache

import numpy as np
from support.audio import encode, speech

from trellis_hmm.core.audio.decoding import probe_audio
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train

PITCHES = {"high": 240.0, "low": 120.0}


def talk(label, seconds=0.8, seed=0):
    return speech(
        seconds, pitch=PITCHES[label] * np.random.default_rng(seed).uniform(0.9, 1.1), seed=seed
    )


def clip(samples, name="clip", rate=16000, subtype=None, **fields):
    audio = probe_audio(encode(samples, rate, subtype=subtype), name)
    return Example(Description(name, **fields), audio)


@cache
def voices():
    return InMemorySource(
        clip(talk(label, 0.7 + 0.1 * (i % 4), i), f"{label}{i}", label=label, speaker=str(i % 3))
        for label in PITCHES
        for i in range(12)
    )


@cache
def voice_model():
    steps = [{"method": "bw", "iterations": 2}, {"method": "fisher", "components": 4}]
    return train(Recipe.model_validate({"preset": "emotion", "steps": steps}), voices()).model
