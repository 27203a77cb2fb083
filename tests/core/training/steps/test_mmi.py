import numpy as np
import pytest
from support.random_models import random_hmm

from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.training.steps.ebw.objective import LabelMmi


@pytest.mark.parametrize("kind", ["diag", "full"])
def test_one_pass_gives_the_statistics_of_two(kind):
    random, n = np.random.default_rng(0), 300
    hmms = [random_hmm(kind, seed) for seed in range(3)]
    lengths = random.integers(20, 200, n)
    arrays = [random.normal(size=(length, 3)) for length in lengths]
    sequences, truth = Sequences.pack(arrays, random.uniform(0.5, 2, n)), random.integers(0, 2, n)
    data = LabelMmi(sequences, truth, 0.3 / lengths, np.log([0.5, 0.3, 0.2]), 1.0)
    together, apart = (data.evaluate(hmms, lambda: None, ahead) for ahead in (True, False))
    assert together.objective == pytest.approx(apart.objective, rel=1e-12)
    for label, hmm in enumerate(hmms):
        expected = data.statistics(label, hmm, apart, lambda: None)
        for ours, theirs in zip(together.statistics[label], expected, strict=True):
            for name, values in vars(ours).items():
                np.testing.assert_allclose(values, getattr(theirs, name), rtol=1e-9, atol=1e-9)
