import numpy as np
import pytest
from support.oracles import assert_close, moments, sampled, state_scores
from support.random_models import random_hmm

from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import assigned_log_densities, gather_statistics


@pytest.mark.parametrize("kind", ["diag", "full"])
@pytest.mark.parametrize("dimension", [2, 12])
@pytest.mark.parametrize("sizes", [(1, 1, 1, 1), (1, 5, 2, 2)])
def test_each_state_sees_its_own_frames(kind, dimension, sizes):
    hmm, random = random_hmm(kind, sizes=sizes, dimension=dimension), np.random.default_rng(0)
    values, count = sampled(hmm, [300]).values, 40_000
    rows, weights = random.integers(0, 300, count), random.random(count)
    states = random.choice([-1, 0, 1, 3], count)
    frames = StateFrames.grouped(values, rows, weights, states, 4)
    occupancy = np.zeros((300, 5))
    np.add.at(occupancy, (rows, states), weights)

    assert_close(frames.totals(), occupancy[:, :4].sum(axis=0), 1e-12)
    scores = state_scores(hmm.emissions, values)[frames.rows, frames.spread(np.arange(4))]
    np.testing.assert_allclose(assigned_log_densities(hmm.emissions, frames), scores, rtol=1e-5)
    sums = gather_statistics(hmm.emissions, frames)
    found = sums.occupancy, sums.first, sums.second
    for ours, theirs in zip(found, moments(hmm.emissions, values, occupancy), strict=True):
        assert_close(ours, theirs, 1e-5)
