"""Adaptation, verification and the decoding metrics."""

from dataclasses import replace
from functools import cache
from typing import Any, get_args

import numpy as np

from benchmarks.accuracy.corpora import load
from benchmarks.page import percent, table
from trellis_hmm.core.base.arrays import Bools
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.evaluation.classifiers.predictions import predict
from trellis_hmm.core.evaluation.classifiers.results import Result
from trellis_hmm.core.evaluation.classifiers.scoring import Scorecard
from trellis_hmm.core.evaluation.evaluator import Candidate
from trellis_hmm.core.metrics.constants import Metric
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.fit import fit
from trellis_hmm.core.training.recipes.recipe import Recipe


def field(corpus: Corpus, name: str) -> np.ndarray:
    return np.array([getattr(entry.description, name) for entry in corpus.entries])


@cache
def takes() -> np.ndarray:
    """Each fsdd clip's number among the 50 of its speaker and digit. The test split is 0 to 4."""
    return np.array([int(name.rpartition("_")[2].partition(".")[0]) for name in load("fsdd").ids])


def steps(*listed: dict[str, Any]) -> Recipe:
    return Recipe.model_validate({"steps": listed})


def marked(trials: list[tuple[Model, Corpus]], metric: Metric = "likelihood") -> Result:
    said = Candidate.finished("", [predict(model, test, metric=metric) for model, test in trials])
    return Scorecard([test.entries for _, test in trials], seed=0).result(said)


def adaptation() -> str:
    fsdd = load("fsdd")
    speakers = field(fsdd, "speaker")
    owns = [speakers == name for name in sorted(set(speakers))]
    bases = [fit("split", fsdd.select(~is_speaker)).model for is_speaker in owns]
    tests = [fsdd.select(is_speaker & (takes() >= 5)) for is_speaker in owns]

    def error(models: list[Model]) -> str:
        found = marked(list(zip(models, tests, strict=True)))
        low, high = found.accuracy_interval
        return percent(1 - found.accuracy, (1 - high, 1 - low))

    header, rows = ["Adaptation", "One clip per digit", "Five clips per digit"], []
    rows.append(["None", *[error(bases)] * 2])
    recipes = {"`map`": steps({"method": "map"}), "`mllr`": steps({"method": "mllr"})}
    for name, spec in (recipes | {"Preset `adapt`: both": "adapt"}).items():
        cells = [
            error(
                [
                    fit(spec, fsdd.select(is_speaker & (takes() < n)), base=base).model
                    for is_speaker, base in zip(owns, bases, strict=True)
                ]
            )
            for n in (1, 5)
        ]
        rows.append([name, *cells])
    return table(header, rows)


def metrics() -> str:
    fsdd = load("fsdd")
    fold = np.unique(field(fsdd, "speaker"), return_inverse=True)[1] % 3

    def trial(heard: Bools, tested: Bools) -> tuple[Model, Corpus]:
        base = fit("split", fsdd.select(heard & (takes() >= 10))).model
        development = fsdd.select(heard & (takes() >= 5) & (takes() < 10))
        model = fit(steps({"method": "metrics", "sequences": 100}), development, base=base).model
        return model, fsdd.select(tested & (takes() < 5))

    conditions = [[trial(fold >= 0, fold >= 0)], [trial(fold != k, fold == k) for k in range(3)]]
    header, rows = (
        ["Metric", "Known speakers, defaults", "fitted", "New speakers, defaults", "fitted"],
        [],
    )
    for metric in get_args(Metric):
        cells = []
        for fitted in conditions:
            plain = [(replace(model, metrics=None), test) for model, test in fitted]
            cells += [f"{100 * marked(trials, metric).accuracy:.1f}" for trials in (plain, fitted)]
        rows.append([f"`{metric}`", *cells])
    return table(header, rows)


def verification() -> str:
    vowels, fsdd = load("japanese-vowels"), load("fsdd")
    is_test, is_low = field(fsdd, "split") == "test", field(fsdd, "label") < "5"
    is_zero, named = field(fsdd, "label") == "0", []
    for entry in fsdd.entries:
        about = replace(entry.description, label=entry.description.speaker, speaker=None)
        named.append(replace(entry, description=about))
    voices = Corpus(named, fsdd.sequences)
    conditions = {
        "Japanese Vowels": (
            vowels,
            *(field(vowels, "split") == side for side in ("train", "test")),
        ),
        "fsdd, any digit": (voices, ~is_test, is_test),
        "fsdd, enrolled on 0 to 4, tested on 5 to 9": (
            voices,
            ~is_test & is_low,
            is_test & ~is_low,
        ),
        "fsdd, only 0; 10 clips to enrol": (
            voices,
            is_zero & (takes() < 10),
            is_zero & (takes() >= 10),
        ),
    }
    header, rows = ["Data", "Preset", "Identified", "Equal error rate"], []
    for name, (corpus, train, test) in conditions.items():
        for preset in ("speaker", "speaker-phrase", "bw"):
            found = marked([(fit(preset, corpus.select(train)).model, corpus.select(test))])
            assert found.verification is not None
            eer = percent(found.verification.eer, found.verification.eer_interval)
            rows.append([name, f"`{preset}`", f"{100 * found.accuracy:.1f}", eer])
    return table(header, rows)
