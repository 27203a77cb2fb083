"""Many sequences at once must give what the general kernel gives, which brute force checks."""

from dataclasses import replace

import numpy as np
import pytest
from support.oracles import arrays_of
from support.random_models import random_hmm

from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.hmm import batched_kernel
from trellis_hmm.core.hmm.aligner import e_step, log_likelihoods
from trellis_hmm.core.hmm.transitions import Transitions


def assert_agrees(hmm, arrays, monkeypatch):
    random, calls, kernel = np.random.default_rng(0), [], batched_kernel.forward_backward
    sequences = Sequences.pack(arrays, random.uniform(0.5, 2, len(arrays)))
    monkeypatch.setattr(
        batched_kernel, "forward_backward", lambda *given: calls.append(kernel(*given))
    )
    found = e_step(hmm, sequences)
    np.testing.assert_array_equal(log_likelihoods(hmm, sequences), found.log_likelihoods)
    expected = e_step(hmm, sequences, beam=1e300)  # Any beam takes the general kernel.
    assert len(calls) == 2
    assert found.total == pytest.approx(expected.total, rel=1e-10)
    for ours, theirs in zip(arrays_of(found), arrays_of(expected), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)
    return found


@pytest.mark.parametrize("spread", [1, 300])
@pytest.mark.parametrize("n_states", [1, 2, 5, 10])
def test_unequal_lengths_and_far_frames(n_states, spread, monkeypatch):
    random = np.random.default_rng(n_states)
    arrays = [random.normal(0, spread, (n, 3)) for n in [1, 2, *random.integers(15, 21, 25)]]
    assert_agrees(random_hmm(sizes=[2] * n_states), arrays, monkeypatch)


def test_the_only_first_state_may_lie_far_below_and_transitions_may_be_tiny(monkeypatch):
    hmm = random_hmm(sizes=[1, 1])
    chain = Transitions(np.array([1.0, 0]), np.array([[1, 1e-59], [1e-59, 1]]))
    far = replace(hmm.emissions, means=np.array([[100.0] * 3, [0] * 3]))
    arrays = list(np.random.default_rng(0).choice([0.0, 100], (12, 9, 1)).repeat(3, axis=2))
    found = assert_agrees(replace(hmm, transitions=chain, emissions=far), arrays, monkeypatch)
    assert chain.unpack(found.transitions)[0][1] == 0 and found.log_likelihoods.min() < -1000


def test_an_impossible_sequence_adds_nothing(monkeypatch):
    tables = Categorical(np.array([[0.5, 0.5, 0], [1, 0, 0], [0.1, 0.9, 0]]))
    arrays = list(np.random.default_rng(0).integers(0, 2, (10, 6)))
    arrays[3][0] = arrays[7][4] = 2
    found = assert_agrees(replace(random_hmm(), emissions=tables), arrays, monkeypatch)
    assert np.flatnonzero(np.isinf(found.log_likelihoods)).tolist() == [3, 7]
