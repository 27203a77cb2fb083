"""Windowing and beta pruning: on a long chain, and on the graphs of long transcripts."""

import math
from functools import partial
from time import process_time
from unittest.mock import patch

import numpy as np

from benchmarks.accuracy.dictation import Dictation
from benchmarks.speed.measuring import Row, fastest, in_turns, rounded
from benchmarks.speed.workloads import Shape, generate, with_exit
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm import graph
from trellis_hmm.core.hmm.aligner import e_step
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.training_graph import with_transcripts
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train

_CHAIN = Shape("1,000 states", 1000, 1, 39, n_sequences=8, length=3000)
_BEAM = 200
_SENTENCES = 10  # in a recording


def pruning() -> list[Row]:
    workload = generate(_CHAIN)
    return _rows(
        "Windowing, infinite beam", with_exit(workload.start), Sequences.pack(workload.values)
    )


def embedded() -> list[Row]:
    task, steps = Dictation(200), [{"method": method} for method in ("bw", "tie")]
    recipe = Recipe.model_validate({"speech": {"lexicon": task.lexicon}, "steps": steps})
    source = InMemorySource(task.utterance(str(index)) for index in range(8 * _SENTENCES))
    model = train(recipe, source).model
    assert model.speech is not None
    groups = np.arange(len(source.entries)).reshape(-1, _SENTENCES).tolist()
    frames = (np.concatenate([source.load(index, None) for index in group]) for group in groups)
    words = [str(entry.description.transcript).split() for entry in source.entries]
    transcripts = [tuple(word for index in group for word in words[index]) for group in groups]
    return _rows(
        "Windowing in embedded training",
        AcousticModel.from_units(model.classes, model.speech.inventory),
        with_transcripts(Sequences.pack(frames), transcripts),
    )


def _rows(title: str, model: GraphModel, sequences: Sequences) -> list[Row]:
    def total(depth: float, beam: float) -> float:
        with patch.object(graph, "LONG_GRAPH_DEPTH", depth):
            return e_step(model, sequences, beam=beam).total

    depth = graph.LONG_GRAPH_DEPTH
    runs = [partial(total, *way) for way in [(math.inf,) * 2, (depth, math.inf), (depth, _BEAM)]]
    exact, *totals = (run() for run in runs)
    plain, *times = (
        1e6 * seconds / sequences.n_frames
        for seconds in in_turns(*(partial(fastest, run, 0.5, clock=process_time) for run in runs))
    )
    return [
        Row(
            name,
            f"{rounded(time)} µs a frame; every cell {rounded(plain)} µs; "
            f"log-likelihoods differ by {abs(found / exact - 1):.0e}",
            plain / time,
            "{}× as fast",
            at_least=1,
        )
        for name, time, found in zip(
            [title, f"… and a beam of {_BEAM}"], times, totals, strict=True
        )
    ]
