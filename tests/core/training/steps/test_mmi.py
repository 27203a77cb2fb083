import numpy as np
import pytest
from support.random_models import random_hmm

from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.training.steps.ebw.objective import MmiObjective


@pytest.mark.parametrize("kind", ["diag", "full"])
def test_one_sweep_gives_the_contrasts_of_two(kind):
    random, n = np.random.default_rng(0), 300
    hmms = [random_hmm(kind, seed) for seed in range(3)]
    lengths = random.integers(20, 200, n)
    arrays = [random.normal(size=(length, 3)) for length in lengths]
    sequences, truth = Sequences.pack(arrays, random.uniform(0.5, 2, n)), random.integers(0, 2, n)
    data = MmiObjective(sequences, truth, np.log([0.5, 0.3, 0.2]), 0.3 / lengths, 1.0)
    together, apart = data.evaluate_with_statistics(hmms, lambda: None), data.evaluate(hmms)
    assert together.objective == pytest.approx(apart.objective, rel=1e-12)
    for label, hmm in enumerate(hmms):
        expected = data.statistics(label, hmm, apart, lambda: None)
        for ours, theirs in zip(together.statistics[label], expected, strict=True):
            for name, values in vars(ours).items():
                np.testing.assert_allclose(values, getattr(theirs, name), rtol=1e-9, atol=1e-9)
