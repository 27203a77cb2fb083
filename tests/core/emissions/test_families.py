import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.families import CHAIN, EXAMPLES, scipy_log_densities, series
from support.training import objectives, scores, trained

from trellis_hmm.core import HMM
from trellis_hmm.core.answers.labels import classify
from trellis_hmm.core.answers.paths import decode
from trellis_hmm.core.base.scaled import as_logs
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.exponential.poisson import Poisson
from trellis_hmm.core.emissions.exponential.von_mises import VonMises
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.formats.models.parameters import Parameters, from_parameters, to_parameters
from trellis_hmm.core.hmm.aligner import e_step, log_likelihoods
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.model.model import Model

CONVERGE = {"method": "bw", "iterations": 200, "tolerance": 1e-7}


@pytest.fixture(params=EXAMPLES)
def truth(request):
    return EXAMPLES[request.param]


def model_of(emissions):
    return Model({"a": Hmm(CHAIN, emissions)}, {"a": 1.0})


def log_densities(emissions, frames, states=range(2)):
    packed = Sequences.pack([frames])
    return as_logs(*emissions.score(packed.values, packed.rows(), states)[0])


def fitted(frames, emissions, states=1, step=CONVERGE, **keys):
    return trained(
        {"a": [frames]}, step, states=states, topology="ergodic", emissions=emissions, **keys
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_densities_are_scipys(truth, dtype, missing):
    frames = series(truth, missing=missing).astype(dtype)
    expected = scipy_log_densities(truth, frames)
    np.testing.assert_allclose(log_densities(truth, frames), expected, atol=1e-9)
    for states in (range(1, 2), np.array([1, 0])):
        found = log_densities(truth, frames, states)
        np.testing.assert_allclose(found, expected[:, states], atol=1e-9)


def test_a_long_series_is_scored_and_counted_block_by_block(monkeypatch):
    truth = EXAMPLES["gamma"]
    sequences = Sequences.pack([series(truth)])
    whole = e_step(Hmm(CHAIN, truth), sequences)
    monkeypatch.setattr("trellis_hmm.core.emissions.exponential.family._BLOCK_TERMS", 56)
    pieces = e_step(Hmm(CHAIN, truth), sequences)
    assert pieces.total == pytest.approx(whole.total)
    np.testing.assert_allclose(pieces.emissions, whole.emissions)


def test_a_probability_of_zero_rules_out_only_its_own_values():
    found = log_densities(Poisson(np.array([[0.0], [1.0]])), np.array([[0.0], [2.0], [np.nan]]))
    np.testing.assert_allclose(found[:, 0], [0, -np.inf, 0])


@pytest.mark.parametrize("shape", [0.05, 1, 300])
def test_the_gamma_estimate_is_scipys(shape):
    amounts = np.random.default_rng(0).gamma(shape, 7, 900)
    frames = np.concatenate([amounts, np.zeros(100), np.full(50, np.nan)])[:, None]
    found = fitted(frames, "gamma").model.emissions
    expected, _, scale = stats.gamma.fit(amounts, floc=0)
    np.testing.assert_allclose(np.ravel(list(found.arrays().values())), [expected, scale, 0.1])


@pytest.mark.parametrize("concentration", [0.01, 1, 3, 2000])
def test_the_von_mises_estimate_is_scipys(concentration):
    angles = np.random.default_rng(0).vonmises(np.pi, concentration, 900)
    found = fitted(np.append(angles, np.nan)[:, None], "von-mises").model.emissions
    expected, direction, _ = stats.vonmises.fit(angles, fscale=1)
    np.testing.assert_allclose(np.ravel(list(found.arrays().values())), [direction, expected])


@pytest.mark.parametrize("missing", [0, 0.15])
def test_training_climbs_past_the_true_model(truth, missing):
    frames = series(truth, 1500, missing=missing)
    training = fitted(frames, truth.families, states=2, candidates=1)
    assert np.diff(objectives(training, "a")).min() > -1e-6
    gain = (scores(training.model, [frames]) - scores(model_of(truth), [frames])).item()
    assert 0 < gain < 2 * truth.n_parameters + 5


def test_sums_of_shards_add_up_and_weights_count_as_copies(truth):
    hmm, one, other = Hmm(CHAIN, truth), series(truth, missing=0.1), series(truth, seed=1)
    apart = e_step(hmm, Sequences.pack([one], [2])) + e_step(hmm, Sequences.pack([other]))
    together = e_step(hmm, Sequences.pack([one, other, one]))
    np.testing.assert_allclose(numbers(apart.emissions), numbers(together.emissions), atol=1e-8)


def numbers(statistics):
    if isinstance(statistics, np.ndarray | float):
        return np.ravel(statistics)
    parts = statistics if isinstance(statistics, tuple) else vars(statistics).values()
    return np.concatenate(list(map(numbers, parts)))


@pytest.mark.parametrize("name", ["poisson", "bernoulli", "multinomial", "gamma"])
def test_moments_are_those_of_samples(name):
    drawn = EXAMPLES[name].sample(np.zeros(50_000, int), np.random.default_rng(0))
    means, deviations = EXAMPLES[name].moments()
    np.testing.assert_allclose(drawn.mean(axis=0), means[0], rtol=0.03)
    np.testing.assert_allclose(drawn.std(axis=0), deviations[0], rtol=0.03)


def test_angles_are_averaged_round_the_circle_and_symbols_not_at_all():
    opposite = VonMises(np.array([[3.0], [-3.0]]), np.ones((2, 1)))
    assert abs(opposite.expected(np.full((1, 2), 0.5)).item()) == pytest.approx(np.pi)
    mixed = EXAMPLES["mixed"]
    np.testing.assert_allclose(mixed.expected(np.eye(2)), mixed.moments().means, atol=1e-12)
    assert mixed.moments().means[:, 2].tolist() == [0, 2]


def test_states_are_selected_and_joined(truth):
    frames, swapped = series(truth), truth.join([truth.select(range(1, 2)), truth.select(range(1))])
    np.testing.assert_allclose(
        log_densities(swapped, frames), log_densities(truth, frames)[:, ::-1]
    )


def test_free_parameters_are_counted():
    counts = {name: emissions.n_parameters for name, emissions in EXAMPLES.items()}
    assert list(counts.values()) == [4, 6, 4, 8 + 2, 8, 6 + 4 + 4 + 4 + 2 + 2]


def test_bundles_and_json_keep_the_scores(truth):
    model, frames = model_of(truth), [series(truth)]
    text = to_parameters(model).model_dump_json(exclude_none=True)
    for copy in (
        read_bundle(write_bundle(model, {}), "it").model,
        from_parameters(Parameters.model_validate_json(text)),
    ):
        assert copy.summary == model.summary and copy.emissions.families == truth.families
        assert scores(copy, frames) == scores(model, frames)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("poisson", lambda s: s["parameters"].update(rates=[-1, 1]), "rates[1][0] is -1.0"),
        ("gamma", lambda s: s["parameters"].pop("scales"), "state 1: gamma emissions need"),
        ("gamma", lambda s: s["parameters"].update(scales=[1]), "scales of length 1"),
        ("multinomial", lambda s: s.update(probabilities=[1, 1, 0]), "state 1: probabilities sums"),
        ("mixed", lambda s: s["columns"].pop(), "state 1 needs `columns`"),
        ("mixed", lambda s: s["columns"][5].update(probabilities=[2]), "column 5: probabilities"),
        ("poisson", lambda s: s.update(columns=[{}]), "emissions must be a list"),
    ],
)
def test_parameters_written_by_hand_are_checked(name, change, message):
    document = to_parameters(model_of(EXAMPLES[name])).model_dump(exclude_none=True)
    change(document["classes"]["a"]["states"][1])
    with pytest.raises(InvalidInput, match=re.escape(message)):
        from_parameters(Parameters.model_validate(document))


@pytest.mark.parametrize(
    ("name", "column", "value", "reason"),
    [
        ("poisson", 1, -1.0, "whole numbers from 0"),
        ("poisson", 0, 2.5, "whole numbers from 0"),
        ("multinomial", 2, 0.5, "whole numbers from 0"),
        ("bernoulli", 2, 2.0, "0 or 1"),
        ("gamma", 1, -0.1, "no negative"),
        ("von-mises", 0, 90.0, "degrees"),
        ("mixed", 2, 0.5, "categorical column"),
        ("mixed", 4, -3.0, "poisson"),
    ],
)
def test_a_value_out_of_range_is_refused_with_its_place(name, column, value, reason):
    truth = EXAMPLES[name]
    frames = series(truth, missing=0.1)
    frames[17, column] = value
    message = f"sequence 'a0': frame 17, column {column} is {value}, but .*{reason}"
    with pytest.raises(InvalidInput, match=message):
        fitted(frames, truth.families, states=2)
    with pytest.raises(InvalidInput, match=message):
        trained({"a": [frames]}, "bw", base=model_of(truth))
    for answer in (classify, decode):
        with pytest.raises(InvalidInput, match=message):
            answer(model_of(truth), [Example(Description("a0"), frames)])


def test_a_symbol_past_its_columns_alphabet_is_refused():
    frames = series(EXAMPLES["mixed"])
    frames[3, 2] = 3
    with pytest.raises(InvalidInput, match=r"frame 3, column 2 is 3\.0, .* from 0 to 2"):
        decode(model_of(EXAMPLES["mixed"]), [Example(Description("x"), frames)])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"emissions": ["poisson"] * 3}, "a family for 3 columns, but the data has 2"),
        ({"emissions": ["poisson", "multinomial"]}, "give it alone"),
        ({"emissions": "poison"}, "there is no family 'poison'"),
        ({"emissions": "categorical"}, "for columns of symbols, give a list"),
        ({"emissions": "poisson", "components": 2}, "but the states are poisson"),
        ({"emissions": ["gaussian", "gamma"], "covariance": "full"}, "describe Gaussians"),
        ({"emissions": "poisson", "step": "split"}, "trains Gaussians"),
    ],
)
def test_a_recipe_that_does_not_fit_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        fitted(series(EXAMPLES["poisson"]), **keys)


@pytest.mark.parametrize("value", [0.0, 1.0])
@pytest.mark.parametrize("step", ["bw", "viterbi"])
def test_constant_and_nearly_empty_columns_give_a_usable_model(truth, value, step):
    frames = np.full((40, truth.width), value)
    frames[::2, 0] = np.nan
    frames[:-1, 1] = np.nan
    model = fitted(frames, truth.families, states=3, step=step, candidates=2).model
    assert np.isfinite(log_likelihoods(model.classes["a"], Sequences.pack([frames]))).all()


@pytest.mark.parametrize("emissions", ["poisson", "gamma", ["bernoulli", "categorical"]])
def test_a_value_too_rare_for_the_starts_sample_stays_possible(emissions):
    frames = np.zeros((5000, 2))
    frames[1] = 1
    frames = 1 - frames if emissions == "gamma" else frames
    model = fitted(frames, emissions, states=2, step="bw", candidates=1).model
    assert np.isfinite(scores(model, [frames])).all()


@pytest.mark.filterwarnings("ignore:constant")
@pytest.mark.parametrize(("emissions", "seen"), [("gamma", 1), ("poisson", 0), ("bernoulli", 0)])
def test_regimes_are_surprised_by_a_first_value_but_still_answer(emissions, seen):
    model = HMM(recipe={"preset": "regimes", "emissions": emissions}).fit(np.full((40, 1), seen))
    assert 10 < model.surprise(np.array([[seen], [1 - seen]]))[1] < 40


def test_a_refused_value_is_placed_by_its_columns_name():
    table = pd.DataFrame({"step": [1.0, 2.0, 3.0], "turn": [0.0, 1.0, 2.0]})
    model = HMM(1, emissions=["gamma", "von-mises"]).fit(table)
    for method in (model.score, model.fit):
        with pytest.raises(InvalidInput, match=r"frame 1, column 1 \('turn'\) is 90"):
            method(table * 90)


@pytest.mark.parametrize("emissions", ["poisson", "bernoulli", "multinomial", "gamma"])
def test_with_a_pseudo_count_one_unseen_value_rules_out_no_label(emissions):
    data = {"a": [np.tile([0.0, 1.0], (30, 1))], "b": [np.tile([1.0, 0.0], (30, 1))]}
    for pseudo_count, is_possible in [(0, False), (0.1, True)]:
        model = trained(data, "bw", emissions=emissions, pseudo_count=pseudo_count).model
        assert np.isfinite(scores(model, data["b"])[0]).tolist() == [is_possible, True]
