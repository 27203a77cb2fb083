"""Runs in a new process, where no other test has compiled anything."""

import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np

from trellis_hmm.core.answers.labels import classify, score
from trellis_hmm.core.answers.paths import decode
from trellis_hmm.core.data import sequences
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.hmm import filtering, tables
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train
from trellis_hmm.core.warm_up import warm_up


def test_warming_up_starts_no_thread_and_leaves_nothing_to_compile():
    run = subprocess.run([sys.executable, __file__], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr


def signatures():
    modules = [
        module for name, module in sys.modules.items() if name.startswith("trellis_hmm.core.")
    ]
    found = [item for module in modules for item in vars(module).values()]
    return {(item, types) for item in found for types in getattr(item, "signatures", [])}


def use_everything(arrays, methods, scratch, **options):
    examples = [
        Example(Description(id=str(i), label="ab"[i % 2]), array) for i, array in enumerate(arrays)
    ]
    steps = [{"method": method} | step for method, step in methods.items()]
    recipe = Recipe.model_validate({"states": 2, "steps": steps, **options})
    model = train(recipe, InMemorySource(examples), scratch=scratch).model
    for answer in (score, classify, decode):
        answer(model, examples)
    for table in (tables.forward, tables.backward, tables.posteriors, filtering.filtered):
        table(model.classes["a"], arrays[0])


def main(scratch):
    warm_up()
    assert threading.active_count() == 1
    warm = signatures()
    assert len(warm) > 10

    random, once = np.random.default_rng(0), {"iterations": 1}
    plain = {"bw": once, "viterbi": once}
    growing = {"split": {"components": 2}, "bml": {"components": 3}, "boosting": once, "ebw": once}
    sequences.IN_MEMORY_BYTES = 50_000
    for dimension, dtype in [(1, "f4"), (3, "f8"), (9, "f4"), (9, "f8")]:
        arrays = [random.normal(size=(dimension, n)).astype(dtype).T for n in [60] * 11 + [17_000]]
        for covariance, folder in [("diag", scratch), ("full", None)]:
            use_everything(arrays, plain | growing, folder, covariance=covariance, beam=200)
    symbols = [random.integers(0, 4, 2 * n)[::2] for n in (600, 700, 17_000)]
    use_everything(symbols, plain, scratch, states=7, topology="ergodic")
    use_everything(symbols[:2], plain, None, states=300, exit=True, pseudo_count=1)
    each = ["poisson", "bernoulli", "gamma", "von-mises", "gaussian", "categorical"]
    for dtype in ("f4", "f8"):
        flags = [random.integers(0, 2, (n, len(each))).astype(dtype) for n in (60, 70, 17_000)]
        for emissions in ("multinomial", "gamma", each):
            use_everything(flags, plain, scratch, emissions=emissions, beam=200)
    assert signatures() == warm, signatures() - warm


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
