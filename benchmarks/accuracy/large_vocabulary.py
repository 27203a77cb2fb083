"""BML and EBW on the task that they were published for: read speech with a large vocabulary."""

from collections.abc import Iterator
from typing import Any, get_args

from benchmarks.accuracy import corpora, english
from benchmarks.accuracy.recognisers import Timed, change, scored, search_of, timed, word_error
from benchmarks.page import table
from trellis_hmm.core.answers.words import align
from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.evaluation.recognisers.scoring import WordScores
from trellis_hmm.core.formats.language.lexicons import read_lexicon
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.steps.ebw.rules import Rule

_TEST_SENTENCES = 20  # of each test speaker
_BW = {"method": "bw", "iterations": 2}
_SEARCH = {"beam": 200, "max_active": 2000}
_HEADER = ["Gaussians", "Weight, penalty", "Word error", "Change"]


class Task:
    """Of the 28 speakers in order, 4 are tested on, 2 fit the search settings, and 22 train."""

    def __init__(self) -> None:
        sentences = english.sentences()
        speakers = sorted({e.description.speaker or "" for e in sentences})
        testing, fitting = speakers[3::7], speakers[0::14]
        words = {word for e in sentences for word in english.words_of(e)}
        self.lexicon = english.pronunciations_of(words, corpora.cmudict())
        known = read_lexicon(self.lexicon).keys()
        closed = [e for e in sentences if known >= set(english.words_of(e))]
        self.training = [e for e in sentences if e.description.speaker not in testing + fitting]
        self.source, self.third = InMemorySource(self.training), InMemorySource(self.training[::3])
        self.development = InMemorySource(e for e in closed if e.description.speaker in fitting)
        self.tests = [
            example
            for speaker in testing
            for example in [e for e in closed if e.description.speaker == speaker][:_TEST_SENTENCES]
        ]

    def trained(self, base: Model, *steps: dict[str, Any], **speech: Any) -> Timed:
        more = {"speech": speech} if speech else {}
        source = self.third if steps[0]["method"] == "ebw" else self.source
        return timed(source, base, **english.SHARED, steps=steps, **more)

    def tested(self, model: Model) -> tuple[Model, WordScores]:
        steps = [{"method": "tune", "share": 0.5, "frames": 12_000}]
        fitted = timed(self.development, model, steps=steps).model
        return fitted, scored(fitted, self.tests)

    def fit_of(self, model: Model) -> str:
        """The test sentences' best paths, in nats per frame, which no search setting affects."""
        found = align(model, self.tests)
        total, n_frames = sum(f.score or 0 for f in found), sum(f.states[-1].end for f in found)
        return f"{total / n_frames:.2f}"


def large_vocabulary() -> str:
    set_threads(1)
    task = Task()
    monophones = english.monophones(task.training, task.lexicon)
    tie = {"method": "tie", "states": 1000}
    start = task.trained(monophones, tie, _BW, lexicon=task.lexicon, **_SEARCH).model
    grown: dict[tuple[str, int | str], tuple[Model, WordScores]] = {}
    growth = table(
        ["Trainer", "Per state", *_HEADER, "Held-out fit", "Training"], _growth(task, start, grown)
    )
    rules = table(["EBW rule", *_HEADER], _rules(task, *grown["split", 2]))
    n_words = sum(len(english.words_of(test)) for test in task.tests)
    sizes = (
        f"{len(task.training):,} training sentences, {start.summary.n_states:,} tied states, "
        f"{len(read_lexicon(task.lexicon)):,} words in the lexicon, and {n_words:,} in the test."
    )
    return f"{sizes}\n\n{growth}\n\n{rules}"


def _growth(
    task: Task, start: Model, grown: dict[tuple[str, int | str], tuple[Model, WordScores]]
) -> Iterator[list[object]]:
    """Each trainer doubles its own last model; under BIC, both begin again from one Gaussian."""
    latest = dict.fromkeys(["split", "bml"], start)
    passes = {"split": {"passes": 2}, "bml": {"global_em": 2}}
    for size in (2, 4, 8, "BIC"):
        for method, base in latest.items():
            step = {"method": method, "components": size, **passes[method]}
            if size == "BIC":
                base, step = start, step | {"components": 8, "bic": 1.0}
            latest[method], seconds = task.trained(base, step, _BW | {"iterations": 1})
            model, scores = grown[method, size] = task.tested(latest[method])
            lead = change(scores, grown["split", size][1]) if method == "bml" else ""
            cells = *_cells(model, scores), lead, task.fit_of(model), f"{seconds:.0f} s"
            yield [f"`{method}`", size, *cells]


def _rules(task: Task, start: Model, baseline: WordScores) -> Iterator[list[object]]:
    for rule in get_args(Rule):
        step = {"method": "ebw", "rule": rule, "iterations": 2}
        model, scores = task.tested(task.trained(start, step).model)
        yield [f"`{rule}`", *_cells(model, scores), change(scores, baseline)]


def _cells(model: Model, scores: WordScores) -> list[str]:
    return [f"{model.summary.n_gaussians:,}", search_of(model), word_error(scores)]
