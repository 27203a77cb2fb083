"""Trains and tests every recipe on every fold of a cross-validation, each independently."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

from trellis_hmm.core.audio.kinds import AnyFrontEnd
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.parts import Parts
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.source import Source
from trellis_hmm.core.errors import located
from trellis_hmm.core.evaluation.evaluator import Candidate, Evaluator, FoldRun
from trellis_hmm.core.evaluation.protocols import Fold
from trellis_hmm.core.training.fit import front_end_for
from trellis_hmm.core.training.recipes.names import distinct_names
from trellis_hmm.core.training.recipes.presets import RecipeSpec, as_recipe, expand
from trellis_hmm.core.training.selection import fit_best


@dataclass(eq=False)
class CrossValidation:
    specs: Sequence[RecipeSpec]
    folds: Sequence[Fold]
    source: Source
    evaluator: Evaluator[Any, Any]
    seed: int
    scratch: Path | None
    _loaded: dict[Hashable, Corpus] = field(default_factory=dict)  # only the latest

    def run(self, monitor: Monitor, parts: Parts) -> list[Candidate[Any]]:
        pairs = list(product(range(len(self.specs)), range(len(self.folds))))
        share = 0.5 / len(pairs)
        seconds = parts.once("effort", partial(self._guess_seconds, monitor.between(0, share)))
        runs = parts.each(
            "folds",
            lambda number, stretch, inner: self._run_fold(*pairs[number], stretch, inner),
            monitor.between(share, 1).side_by_side([self._stage(*pair) for pair in pairs]),
            seconds=seconds,
            in_turn=True,
        )
        n_folds = len(self.folds)
        return [
            Candidate(name, expand(spec), runs[index * n_folds : (index + 1) * n_folds])
            for index, (name, spec) in enumerate(zip(self._names, self.specs, strict=True))
        ]

    def _guess_seconds(self, monitor: Monitor, parts: Parts) -> float:
        """From the first fold's features, which that fold then finds ready."""
        _, corpus = self._load(0, 0, monitor, parts)
        sides = [corpus.sequences.select(train) for train, _ in self.folds]
        return sum(expand(spec).seconds(side) for spec, side in product(self.specs, sides))

    def _run_fold(self, index: int, fold: int, monitor: Monitor, parts: Parts) -> FoldRun[Any]:
        train, test = self.folds[fold]
        share = 0.0 if self._key(index, fold) in self._loaded else 0.5
        front_end, corpus = self._load(index, fold, monitor.between(0, share), parts)
        spec, stretch = _with_alphabet(self.specs[index], corpus), monitor.between(share, 0.9)
        with located(self._stage(index, fold)):
            training = fit_best(
                spec, corpus.select(train), front_end, None, self.seed, stretch, parts
            )
        from_audio, rest = front_end is not None, monitor.between(0.9, 1)
        answers = self.evaluator.predict(training.model, corpus.select(test), from_audio, rest)
        monitor.report(1.0)
        return FoldRun(answers, training.report.seconds, training.report.warnings)

    def _load(
        self, index: int, fold: int, monitor: Monitor, parts: Parts
    ) -> tuple[AnyFrontEnd | None, Corpus]:
        key = front_end, speeds = self._key(index, fold)
        if key not in self._loaded:
            self._loaded.clear()
            loading = monitor.between(0, 1, "features")
            load = partial(Corpus.load, self.source, front_end, loading, self.scratch, speeds)
            self._loaded[key] = parts.loaded(key, load)
        return front_end, self._loaded[key]

    def _key(self, index: int, fold: int) -> tuple[AnyFrontEnd | None, tuple[float, ...]]:
        spec, entries = self.specs[index], self.source.entries
        training = [entries[number] for number in self.folds[fold].train]
        return front_end_for(spec, self.source, training), tuple(expand(spec).speeds)

    def _stage(self, index: int, fold: int) -> str:
        return f"{self._names[index]}, fold {fold + 1} of {len(self.folds)}"

    @cached_property
    def _names(self) -> list[str]:
        return distinct_names(self.specs)


def _with_alphabet(spec: RecipeSpec, corpus: Corpus) -> RecipeSpec:
    """The alphabet is the data's shape, as a dimension is: a fold must not make it smaller."""
    if not corpus.sequences.is_discrete or expand(spec).symbols is not None:
        return spec
    recipe = as_recipe(spec)
    return recipe.model_copy(update={"symbols": int(corpus.sequences.values.max()) + 1})
