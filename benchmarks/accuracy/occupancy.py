"""What known states are worth: whether a room is occupied, from its sensors."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy.corpora import public_data, read_file
from benchmarks.page import table
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.data.missing import MISSING
from trellis_hmm.core.evaluation.evaluate import evaluate_model
from trellis_hmm.core.evaluation.series.results import LikelihoodEvaluation
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train


def frame_accuracy(folder: Path, recipe: Recipe, every: int = 1, gaps: float = 0.0) -> float:
    """With the state of one training frame in `every`, and a share `gaps` of all values missing."""
    training, test = (_read(folder / f"occupancy_{side}.txt", gaps) for side in ("train", "test"))
    assert training.states is not None
    codes = np.full(len(training.states.codes), MISSING)
    codes[::every] = training.states.codes[::every]
    training = replace(training, states=training.states._replace(codes=codes))
    model = train(recipe, InMemorySource([training])).model
    report = evaluate_model(model, InMemorySource([test]), name="")
    assert isinstance(report, LikelihoodEvaluation)
    return report.results[0].frame_accuracy or 0.0


def occupancy() -> str:
    return table(["States known", "Values missing", "Diagonal", "Full"], [*_rows(public_data())])


def _rows(folder: Path) -> Iterator[list[object]]:
    supervised = Recipe(preset="supervised")
    for known, recipe, every, gaps in [
        ("All", supervised, 1, 0.0),
        ("All", supervised, 1, 0.2),
        ("One in 10", supervised, 10, 0.0),
        ("One in 100", supervised, 100, 0.0),
        ('One in 10, with `"fixed": []`', Recipe(preset="supervised", fixed=[]), 10, 0.0),
        ("None", Recipe(preset="regimes"), 1, 0.0),
    ]:
        recipes = recipe, recipe.model_copy(update={"covariance": "full"})
        found = (frame_accuracy(folder / "series", each, every, gaps) for each in recipes)
        yield [known, f"{gaps:.0%}", *(f"{share:.1%}" for share in found)]


def _read(path: Path, gaps: float) -> Example:
    [example] = read_file(path, state="Occupancy")
    frames = np.asarray(example.content)
    is_lost = np.random.default_rng(0).random(frames.shape) < gaps
    return replace(example, content=np.where(is_lost, np.nan, frames))
