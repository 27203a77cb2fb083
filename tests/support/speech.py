"""A tiny language, spoken as frames whose true boundaries are known."""

from functools import cache
from itertools import chain, product

import numpy as np
from scipy.special import logsumexp, softmax
from support.oracles import forward_backward

from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.inventory import SILENCE, Context
from trellis_hmm.core.speech.training_graph import with_transcripts
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train

LEXICON = "AB a b\nBC b c\nBC(2) c b\nCAD c a d\nDA d a\n"
WORDS = {"ab": ["ab"], "bc": ["bc", "cb"], "cad": ["cad"], "da": ["da"]}
SOUNDS = dict(zip("abcd_", 5 * np.eye(5, 4), strict=True))
PLACES = {1: ["alone"], 2: ["first", "last"], 3: ["first", "middle", "last"]}
FLAT = {"method": "bw", "iterations": 8}
TIE = {"method": "tie", "min_frames": 20, "min_gain": 20}


def utterances(count, seed=0, noise=0.5):
    """Sequences as the API takes them, and each word's frames. A phone colours the next one."""
    random, sequences, spans = np.random.default_rng(seed), [], []
    for index in range(count):
        words = random.choice(list(WORDS), random.integers(1, 5)).tolist()
        means, edges, before = [], [], "_"
        for word in words:
            if random.random() < 0.4:
                means, before = means + [SOUNDS["_"]] * random.integers(4, 9), "_"
            start = len(means)
            for phone in random.choice(WORDS[word]):
                means += [SOUNDS[phone] + 0.2 * SOUNDS[before]] * 2
                means, before = means + [SOUNDS[phone]] * random.integers(3, 6), phone
            edges.append((start, len(means)))
        frames = random.normal(means, noise).tolist()
        sequences.append({"id": f"u{index}", "transcript": " ".join(words), "frames": frames})
        spans.append(edges)
    return sequences, spans


def examples(sequences):
    return [
        Example(
            Description(
                sequence["id"],
                **{
                    key: sequence[key]
                    for key in ("transcript", "speaker", "weight")
                    if key in sequence
                },
            ),
            np.array(sequence["frames"]),
        )
        for sequence in sequences
    ]


def trained(*steps, sequences=None, base=None, states=2, **speech):
    recipe = Recipe.model_validate({"steps": steps, "states": states, "speech": speech})
    return train(recipe, InMemorySource(examples(sequences or utterances(60)[0])), base=base)


@cache
def triphone_model():
    steps = FLAT, TIE, {"method": "bw", "iterations": 2}
    return trained(*steps, lexicon=LEXICON, order=3, language_weight=1, insertion_penalty=3).model


def acoustic_model(model):
    return AcousticModel.from_units(model.classes, model.speech.inventory)


def transcribed(sequences):
    packed = Sequences.pack(np.array(each["frames"]) for each in sequences)
    return with_transcripts(packed, [tuple(each["transcript"].split()) for each in sequences])


def every_way_to_say(model, words):
    """Each choice of pronunciations and pauses as a left-right HMM, without any graph code."""
    inventory = model.inventory
    spoken = [inventory.lexicon[word] for word in words]
    for pronunciations in product(*spoken):
        for pauses in product([(), (SILENCE,)], repeat=len(words) + 1):
            units = [
                u for pair in zip(pauses, [*pronunciations, ()], strict=True) for u in chain(*pair)
            ]
            places = [
                place
                for pair in zip(pauses, [*pronunciations, ()], strict=True)
                for word in filter(None, pair)
                for place in PLACES[len(word)]
            ]
            contexts = map(Context, [SILENCE, *units], [*units[1:], SILENCE], places)
            states = np.concatenate(list(map(inventory.states_of, units, contexts)))
            loops, n = model.self_loops[states], len(states)
            matrix = np.diag(loops) + np.diag(1 - loops[:-1], 1)
            line = Transitions(np.eye(n)[0], matrix, np.eye(n)[-1] * (1 - loops))
            prior = 0.5 ** len(pauses) / np.prod(list(map(len, spoken)))
            yield np.log(prior), states, Hmm(line, model.emissions.select(states))


def textbook_posteriors(model, sequence):
    """The log-likelihood, the states' posteriors (T, N), and how often each state is entered."""
    frames, ways = np.array(sequence["frames"]), []
    for log_prior, states, line in every_way_to_say(model, sequence["transcript"].split()):
        alpha, beta, total = forward_backward(line, frames)
        if total > -np.inf:
            nodes = np.eye(model.n_states)[states]
            ways.append(
                (log_prior + total, np.exp(alpha + beta - total) @ nodes, nodes.sum(axis=0))
            )
    totals, posteriors, entries = map(np.array, zip(*ways, strict=True))
    shares = softmax(totals)
    return logsumexp(totals), np.tensordot(shares, posteriors, 1), shares @ entries
