"""Word error on AN4's test set, with its own lexicon and language model."""

import time
from dataclasses import replace

from benchmarks.accuracy import corpora
from benchmarks.accuracy.recognisers import scored, search_of, timed, word_error
from benchmarks.page import table
from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.warm_up import warm_up


def an4() -> str:
    set_threads(1)
    warm_up()
    examples = corpora.examples("an4")
    training, tests = ([e for e in examples if e.description.split == s] for s in ("train", "test"))
    source = InMemorySource(training)
    speech = {
        "lexicon": corpora.text("an4.zip", "an4.dic"),
        "language_model": corpora.text("an4.zip", "an4.lm"),
    }
    timed(source, preset="connected", speech=speech, steps=[{"method": "cmvn"}])  # the features
    runs = {
        f"`{preset}`": timed(source, preset=preset, speech=speech)
        for preset in ("connected", "triphones", "sat")
    }
    runs["`triphones`, then `ebw`"] = timed(
        source, runs["`triphones`"].model, steps=[{"method": "ebw"}]
    )
    rows = [_row(name, *run, tests) for name, run in runs.items()]
    alone = [replace(e, description=replace(e.description, speaker=None)) for e in tests]
    rows.append(_row("`sat`, each recording on its own", *runs["`sat`"], alone))
    header = ["Recipe", "Word error", "Weight, penalty", "States", "Gaussians"]
    return table([*header, "Training", "Recognition"], rows)


def _row(name: str, model: Model, seconds: float, tests: list[Example]) -> list[object]:
    began = time.process_time()
    scores = scored(model, tests)
    times = f"{seconds:.0f} s", f"{time.process_time() - began:.1f} s"
    size = model.summary.n_states, model.summary.n_gaussians
    return [name, word_error(scores), search_of(model), *size, *times]
