"""Repeats the published comparisons between trainers."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from benchmarks.accuracy.corpora import load
from benchmarks.page import percent, table
from trellis_hmm.core.evaluation.classifiers.predictions import Predictions, predict
from trellis_hmm.core.evaluation.classifiers.scoring import Scorecard
from trellis_hmm.core.evaluation.evaluator import Candidate
from trellis_hmm.core.evaluation.protocols import AtRandom, BySpeakers, OwnSplit, Protocol
from trellis_hmm.core.training.fit import Training, fit
from trellis_hmm.core.training.recipes.presets import RecipeSpec, expand
from trellis_hmm.core.training.recipes.recipe import Recipe

SPEAKERS = BySpeakers(kind="speakers", folds=10)
ALIGN = {"method": "bw", "iterations": 8}


def recipe(*steps: dict[str, Any], **keys: Any) -> Recipe:
    return Recipe.model_validate({"preset": "split", "steps": steps} | keys)


class Run(NamedTuple):
    """One recipe, trained and tested on every fold."""

    trainings: list[Training]
    candidate: Candidate[Predictions]

    @property
    def per_frame(self) -> list[float]:
        """Each fold's held-out log-likelihood."""
        return [fold.log_likelihood / fold.n_frames for fold in self.candidate.answers]


class Contest:
    """The same folds for every recipe. Unlike an evaluation, a run may go on from another."""

    def __init__(self, name: str, protocol: Protocol) -> None:
        corpus = load(name)
        divisions = protocol.divide(corpus.entries, seed=0)
        self._folds = [(corpus.select(train), corpus.select(test)) for train, test in divisions]
        self._card = Scorecard([test.entries for _, test in self._folds], seed=0)

    def run(self, spec: RecipeSpec, base: Run | None = None) -> Run:
        trainings, answers = [], []
        for fold, (train, test) in enumerate(self._folds):
            trainings.append(fit(spec, train, base=base.trainings[fold].model if base else None))
            answers.append(predict(trainings[-1].model, test))
        return Run(trainings, Candidate.finished("", answers))

    def accuracy(self, run: Run) -> str:
        result = self._card.result(run.candidate)
        return percent(result.accuracy, result.accuracy_interval)

    def lead(self, run: Run, baseline: Run) -> str:
        if run is baseline:
            return ""
        found = self._card.compare(run.candidate, baseline.candidate)
        difference = percent(found.accuracy_difference, found.accuracy_interval, "+")
        return f"{difference}, p = {found.p_value:.2g}"


def likelihood_lead(run: Run, baseline: Run) -> str:
    if run is baseline:
        return ""
    gains = np.subtract(run.per_frame, baseline.per_frame)
    low, high = stats.ttest_1samp(gains, 0).confidence_interval()
    return f"{gains.mean():+.2f} ({low:+.2f} to {high:+.2f})"


def boosting() -> str:
    contest = Contest("emodb4", AtRandom(kind="random", train_fraction=0.25, repeats=10))
    baseline = contest.run(recipe({"method": "bw"}, components=8))
    header, rows = ["Trainer", "Accuracy", "Lead over Baum-Welch"], []
    rows.append(["Baum-Welch", contest.accuracy(baseline), ""])
    unlimited: dict[str, Any] = {"method": "boosting", "limit": None}
    for name, spec in {
        "Boosting, α = 1 as published": recipe(ALIGN, unlimited | {"alpha": 1}),
        "Boosting, α = 0.05": recipe(ALIGN, unlimited),
        "Preset `bw`, which adds `shrink`": "bw",
    }.items():
        run = contest.run(spec)
        rows.append([name, contest.accuracy(run), contest.lead(run, baseline)])
    return table(header, rows)


def bml() -> str:
    contest = Contest("emodb4", SPEAKERS)
    aligned = contest.run(recipe(ALIGN))
    header, rows = (
        ["Gaussians", "Trainer", "Accuracy", "Lead over `split`", "Lead in log-likelihood"],
        [],
    )
    for size in (2, 4, 8):
        split = contest.run(recipe({"method": "split", "components": size}), aligned)
        rows.append([size, "`split`", contest.accuracy(split), "", ""])
        for name in (f"bml{number}" for number in range(1, 7)):
            step = expand(name).steps[1].model_dump() | {"components": size}
            run = contest.run(recipe(step), aligned)
            leads = contest.lead(run, split), likelihood_lead(run, split)
            rows.append([size, f"`{name}`", contest.accuracy(run), *leads])
    return table(header, rows)


def ebw() -> str:
    contest = Contest("emodb4", SPEAKERS)
    start = contest.run(recipe(ALIGN, {"method": "split", "components": 2}, {"method": "shrink"}))
    header, rows = ["Rule", "Iterations", "Objective gained", "Accuracy", "Lead over the start"], []
    rows.append(["The start", 0, "", contest.accuracy(start), ""])
    for rule, control in [("classic", "safe"), ("modified", "safe"), ("modified", "least")]:
        step = {"method": "ebw", "rule": rule, "control": control, "tolerance": 0}
        # The history has the objective before each update, so it takes one more to see the last.
        longest = contest.run(recipe(step | {"iterations": 5}), start).trainings
        for count in (1, 2, 4):
            run = contest.run(recipe(step | {"iterations": count}), start)
            histories = [training.report.history for training in longest]
            gained = np.mean(
                [1 - history[count].objective / history[0].objective for history in histories]
            )
            name = f"`{rule}`, `{control}` C"
            rows.append(
                [name, count, f"{gained:.0%}", contest.accuracy(run), contest.lead(run, start)]
            )
    return table(header, rows)


def presets() -> str:
    given_split = OwnSplit(kind="split")
    contests = [
        Contest("emodb4", SPEAKERS),
        Contest("fsdd", given_split),
        Contest("japanese-vowels", given_split),
    ]
    specs: dict[str, RecipeSpec] = {f"`{name}`": name for name in ("split", "bw", "ebw")}
    specs["`split` without `shrink`"] = Recipe(preset="split", steps=expand("split").steps[:-1])
    header, rows = ["Preset", "emodb4", "Lead over `split` there", "fsdd", "Japanese Vowels"], []
    baseline = None
    for name, spec in specs.items():
        runs = [contest.run(spec) for contest in contests]
        baseline = baseline or runs[0]
        first, *others = map(Contest.accuracy, contests, runs)
        rows.append([name, first, contests[0].lead(runs[0], baseline), *others])
    return table(header, rows)


def against_bw() -> str:
    protocols: dict[str, Protocol] = {
        "cremad": BySpeakers(kind="speakers", folds=3),
        "japanese-vowels": OwnSplit(kind="split"),
        "fsdd": OwnSplit(kind="split"),
    }
    rows = []
    for name, protocol in protocols.items():
        contest = Contest(name, protocol)
        baseline = contest.run("bw")
        leads = (contest.lead(contest.run(preset), baseline) for preset in ("boosting", "bml"))
        rows.append([name, contest.accuracy(baseline), *leads])
    return table(["Corpus", "`bw`", "Lead of `boosting`", "Lead of `bml`"], rows)
