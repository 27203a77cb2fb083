"""What holds for every trainer."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support.training import (
    STEPS,
    accuracy,
    assert_sound,
    objectives,
    parameters,
    ramps,
    recipe,
    source_of,
    trained,
    true_label_total,
    warnings_of,
)

from trellis_hmm.core.base import memory
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.hmm.aligner import best_paths
from trellis_hmm.core.training.train import train


def test_from_scratch_it_labels_new_data(step, covariance):
    model = trained(ramps(n=8, gap=2), step, covariance=covariance).model
    assert model.summary.covariance == covariance
    assert accuracy(model, ramps(gap=2, seed=1)) == 1


@pytest.mark.parametrize("step", [name for name in STEPS if name not in ("enrol", "cmvn")])
def test_from_a_base_it_keeps_the_shape_and_leaves_the_base_alone(step, covariance):
    data = ramps()
    base = trained(data, "bw", states=2, covariance=covariance).model
    before = parameters(base)
    training = trained(data, step, base=base, states=7)
    assert training.model.summary.n_states == 4
    assert training.model.summary.covariance == covariance
    assert "the recipe's are unused: 'states'" in warnings_of(training)
    is_skipped = (step, covariance) == ("mllt", "full")
    assert np.array_equal(parameters(training.model), before) == is_skipped
    assert ("full covariances gain nothing" in warnings_of(training)) == is_skipped
    np.testing.assert_array_equal(parameters(base), before)


@pytest.mark.parametrize("step", sorted(STEPS.keys() - {"enrol", "mllr", "lda", "mllt"}))
def test_a_label_without_data_keeps_its_hmm(step):
    base = trained(ramps(labels="abc"), "bw").model
    training = trained(ramps(), step, base=base)
    assert training.model.classes["c"] is base.classes["c"]
    assert "labels with no data here: 'c'" in warnings_of(training)


@pytest.mark.parametrize("method", ["bw", "split", "boosting", "bml"])
@pytest.mark.parametrize("seed", range(3))
def test_generative_steps_raise_the_likelihood(method, covariance, seed):
    data = ramps(seed=seed)
    base = trained(data, {"method": "bw", "iterations": 1}, states=4, covariance=covariance).model
    assert true_label_total(trained(data, method, base=base).model, data) > true_label_total(
        base, data
    )


@pytest.mark.parametrize("method", ["bw", "viterbi", "boosting"])
def test_unlike_sequences_in_either_order(method, covariance):
    random = np.random.default_rng(0)
    arrays = [random.normal(i, i + 1, (n, 2)) for i, n in enumerate([20, 200, 50, 110, 35])]
    base = trained({"a": arrays}, {"method": "bw", "iterations": 1}, covariance=covariance).model
    step = {"method": method, "iterations": 8, "tolerance": 0}
    one, other = (trained({"a": order}, step, base=base) for order in (arrays, arrays[::-1]))
    np.testing.assert_array_equal(parameters(one.model), parameters(other.model))
    history = objectives(one, "a")
    assert len(history) == 8 and history[-1] > history[0]
    assert (np.diff(history) > -1e-6 * abs(history[0])).all()


def test_the_order_of_upload_changes_nothing(step):
    data = ramps()
    backwards = {label: arrays[::-1] for label, arrays in reversed(data.items())}
    models = (trained(d, step, components=2).model for d in (data, backwards))
    np.testing.assert_array_equal(*map(parameters, models))


def test_weight_two_is_a_duplicate(step):
    data = ramps()
    heavy = trained(source_of(data, weight=lambda label, i: 1.0 + (i == 0)), step).model
    doubled = trained({label: [*arrays, arrays[0]] for label, arrays in data.items()}, step).model
    np.testing.assert_array_equal(parameters(heavy), parameters(doubled))
    assert not np.array_equal(parameters(heavy), parameters(trained(data, step).model))


@pytest.mark.parametrize("weight", [-1.0, float("nan"), float("inf")])
def test_a_senseless_weight_is_refused(weight):
    with pytest.raises(InvalidInput, match="sequence 'a1' has weight"):
        trained(source_of(ramps(), weight=lambda label, i: weight if i == 1 else 1.0), "bw")


def test_a_users_zeros_stay_zero_and_paths_obey_them(step):
    allowed = np.array([[1, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 1, 1]])
    data, topology = ramps(), {"start": [0.7, 0.3, 0, 0], "transitions": allowed.tolist()}
    hmm = trained(data, step, states=4, topology=topology).model.classes["a"]
    assert not hmm.transitions.start[2:].any() and not hmm.transitions.matrix[allowed == 0].any()
    for states, _ in best_paths(hmm, Sequences.pack([values[::-1] for values in data["a"]])):
        assert states[0] < 2 and allowed[states[:-1], states[1:]].all()


def test_a_users_probabilities_are_where_training_starts():
    topology = {"start": [3, 1], "transitions": [[0.9, 0.1], [0.4, 0.6]]}
    chain = trained(ramps(), "bml", states=2, topology=topology).model.classes["a"].transitions
    np.testing.assert_allclose(chain.start, [0.75, 0.25])
    np.testing.assert_allclose(chain.matrix, topology["transitions"])


@pytest.mark.parametrize("method", ["bw", "viterbi", "boosting", "ebw"])
def test_a_cap_of_one_makes_one_update(method):
    base = trained(ramps(seed=1), "bw").model
    training = trained(ramps(), {"method": method, "iterations": 1, "tolerance": 1e9}, base=base)
    assert not np.array_equal(parameters(training.model), parameters(base))
    assert {(s.iterations, s.reason) for s in training.report.stops} == {(1, "iteration_cap")}


def test_the_same_seed_in_a_new_process_on_another_thread_count(tmp_path):
    script = (
        "import sys, numpy; from support.training import *;"
        "from trellis_hmm.core.base.threads import set_threads; set_threads(5);"
        "model = trained(ramps(n=20, length=250, dimension=9), *STEPS_IN_TURN, seed=3).model;"
        "numpy.save(sys.argv[1], parameters(model))"
    )
    steps = ["bw", "viterbi", "split", {"method": "bml", "components": 4}, "shrink", "ebw"]
    steps += ["boosting", "mllr", "map"]
    command = [sys.executable, "-c", script.replace("STEPS_IN_TURN", repr(steps)), tmp_path / "p"]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3]), "PYTHONHASHSEED": "7"}
    subprocess.run(command, env=environment, check=True)
    here = trained(ramps(n=20, length=250, dimension=9), *steps, seed=3).model
    np.testing.assert_array_equal(np.load(tmp_path / "p.npy"), parameters(here))


def test_progress_runs_from_start_to_end_and_never_back(step):
    heard = []
    monitor = Monitor(lambda fraction, stage: heard.append((fraction, stage)))
    train(recipe("bw", step, restarts=2), source_of(ramps()), monitor=monitor)
    fractions = np.array([fraction for fraction, _ in heard])
    assert (np.diff(fractions) > -1e-9).all()
    assert fractions[0] == 0 and fractions[-1] == pytest.approx(1)
    assert any(stage.endswith(step) for _, stage in heard)


def test_a_listener_can_cancel_in_the_middle_of_a_step(step):
    def cancel(fraction, stage):
        if stage.endswith(step):
            raise InterruptedError

    with pytest.raises(InterruptedError):
        train(recipe(step), source_of(ramps()), monitor=Monitor(cancel))


def test_many_states_need_no_frames_by_states_by_states_array():
    n_frames, n_states = 1000, 200
    data = {"a": [np.random.default_rng(0).normal(size=(n_frames, 3))]}
    keys = {"topology": "ergodic", "covariance": "full"}
    trained(ramps(dimension=3), "bw", **keys)  # Compiles outside the measurement.
    tracemalloc.start()
    model = trained(data, {"method": "bw", "iterations": 1}, states=n_states, **keys).model
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert_sound(model, data)
    assert peak < 8 * n_frames * n_states**2 / 10


def test_a_job_that_cannot_fit_is_refused_with_the_figure(monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 200_000_000)
    data = {"a": [np.random.default_rng(0).normal(size=(50_000, 20))]}
    with pytest.raises(TooLarge, match=r"needs about 0\.\d GB .* can spare 0\.2 GB"):
        trained(data, "bw", states=500, topology="ergodic", covariance="full")
