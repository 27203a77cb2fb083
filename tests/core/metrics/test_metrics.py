from dataclasses import replace
from itertools import product
from typing import get_args

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import norm
from support import speech
from support.random_models import random_hmm, random_model
from support.training import mapped, parameters, ramps, recipe, source_of, trained, warnings_of

from trellis_hmm.core.answers.labels import classify
from trellis_hmm.core.answers.metrics import path_by
from trellis_hmm.core.answers.paths import decode
from trellis_hmm.core.answers.words import recognize
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.evaluation.evaluate import evaluate_model, evaluate_recipes
from trellis_hmm.core.evaluation.protocols import AtRandom
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.metrics.constants import Metric, MetricConstants
from trellis_hmm.core.metrics.steepness import frame_scores
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train

FRAMES = np.random.default_rng(5).normal(size=(4, 3))
CONSTANTS = MetricConstants(
    control=3, beta=0.8, kappa=0.7, target_means=[1, 0, -1], target_variances=[2, 1, 3]
)


def examples(*arrays):
    return [Example(Description(str(i)), np.asarray(x)) for i, x in enumerate(arrays)]


def log_terms(state, x, means, variances):
    return np.log(state.weights) + norm.logpdf(x, means, np.sqrt(variances)).sum(axis=1)


def updated_by_hand(state, x, rule):
    """log b and log b', by the published formulas in the features' own units."""
    terms = log_terms(state, x, state.means, state.covariances)
    c = (np.exp(terms) if rule == "ratio" else softmax(terms))[:, None]
    big, mean, variance = CONSTANTS.control, state.means, state.covariances
    new_mean = (c * x + big * mean) / (c + big)
    new_variance = (c * x**2 + big * (mean**2 + variance)) / (c + big) - new_mean**2
    if rule == "map":
        a = c / (c + big)
        spread = (mean - new_mean) ** 2 + CONSTANTS.kappa * variance
        new_variance = a * (x - new_mean) ** 2 + (1 - a) * spread
    if rule == "reduced":
        new_mean = 0.8 * new_mean + 0.2 * np.array(CONSTANTS.target_means)
        new_variance = 0.8 * new_variance + 0.2 * np.array(CONSTANTS.target_variances)
    return logsumexp(terms), logsumexp(log_terms(state, x, new_mean, new_variance))


@pytest.mark.parametrize("rule", ["ebw", "map", "reduced", "ratio"])
def test_steepness_is_the_gain_from_one_update(rule):
    mixtures = random_hmm().emissions
    table = np.array([[updated_by_hand(s, x, rule) for s in mixtures.states()] for x in FRAMES])
    before, gain = table[..., 0], table[..., 1] - table[..., 0]
    slopes = 3 * (np.expm1(gain) if rule == "ratio" else gain)
    np.testing.assert_allclose(
        frame_scores(mixtures, FRAMES, f"gradient-{rule}", CONSTANTS), -slopes, atol=1e-9
    )
    if rule != "ratio":
        weighted = CONSTANTS.model_copy(update={"lambdas": {rule: 0.3}})
        np.testing.assert_allclose(
            frame_scores(mixtures, FRAMES, f"mixed-{rule}", weighted), before - 0.3 * slopes
        )


@pytest.mark.parametrize("kind", ["diag", "full"])
def test_for_large_c_it_tends_to_the_closed_form(kind):
    mixtures = random_hmm(kind).emissions
    covariances = (
        mixtures.covariances if kind == "full" else mixtures.covariances[:, None] * np.eye(3)
    )
    roots = np.linalg.cholesky(covariances)
    z = np.linalg.solve(roots, (FRAMES[:, None] - mixtures.means)[..., None])[..., 0]
    terms = mixtures.weights * np.exp(-(z**2).sum(axis=2) / 2) / np.linalg.det(roots)
    posteriors = terms / np.add.reduceat(terms, mixtures.offsets[:-1], axis=1)[:, mixtures.owners]
    limit = np.add.reduceat(
        posteriors**2 * (z**4 + 1).sum(axis=2) / 2, mixtures.offsets[:-1], axis=1
    )
    found = frame_scores(mixtures, FRAMES, "gradient-ebw", MetricConstants(control=1e7))
    np.testing.assert_allclose(-found, limit, rtol=1e-4)


def test_mllr_on_the_utterance_takes_its_offset_away():
    normal = GaussianMixtures.single(np.ones(1), np.zeros((1, 3)), np.ones((1, 3)))
    hmm, frames = Hmm(Transitions(np.ones(1), np.ones((1, 1))), normal), FRAMES + 5
    before, half, whole = (
        norm.logpdf(frames - share * frames.mean(0)).sum() for share in (0, 0.5, 1)
    )
    constants = MetricConstants(alpha=0.5, lambdas={"mllr": 0.1})
    for metric, expected in [
        ("likelihood-mllr", whole),
        ("gradient-mllr", -2 * (half - before)),
        ("mixed-mllr", before - 0.2 * (half - before)),
    ]:
        assert path_by(hmm, frames, metric, constants).log_probability == pytest.approx(expected)


def test_the_path_is_the_best_of_all_under_the_metric():
    hmm = random_hmm(exits=True)
    scores, chain = frame_scores(hmm.emissions, FRAMES, "gradient-ebw", CONSTANTS), hmm.transitions

    def total(path):
        steps = [
            chain.start[path[0]],
            *chain.matrix[path[:-1], path[1:]],
            chain.exit[path[-1]],
        ]
        return np.log(steps).sum() + scores[range(4), path].sum()

    best = max(product(range(3), repeat=4), key=total)
    found = path_by(hmm, FRAMES, "gradient-ebw", CONSTANTS)
    assert tuple(found.states) == best and found.log_probability == pytest.approx(total(best))


@pytest.mark.parametrize("metric", get_args(Metric))
def test_every_metric_answers_whatever_the_frames(metric):
    model = trained(ramps(), "bw", components=2, exit=True).model
    usual = ramps(seed=1)["a"][0]
    asked = examples(usual, usual.astype(np.float32), usual * 1e28, usual[:2])
    found, paths = classify(model, asked, metric=metric), decode(model, asked, metric=metric)
    assert [one.label for one in found] == [path.label for path in paths]
    assert [round(sum(one.probabilities.values()), 6) for one in found] == [1, 1, 1, 0]
    assert [len(path.states) for path in paths] == [30, 30, 30, 0]


@pytest.mark.parametrize(
    "metric", ["gradient-ebw", "gradient-reduced", "gradient-map", "mixed-mllr", "mixed-ebw"]
)
def test_the_defaults_tell_labels_apart_in_an_evaluation(metric):
    protocol, source = AtRandom(kind="random", repeats=2), source_of(ramps(12, gap=2))
    evaluation = evaluate_recipes([recipe("bw")], protocol, source, metric=metric)
    assert evaluation.metric == metric and evaluation.results[0].accuracy > 0.9


def test_constants_are_fitted_on_development_data_and_travel_with_the_model():
    base, development = trained(ramps(), "bw", calibration_folds=2).model, ramps(6, seed=1)
    step = {"method": "metrics", "constants": {"kappa": 0.5, "lambdas": {"map": 7}}}
    training = train(Recipe.model_validate({"steps": [step]}), source_of(development), base=base)
    model = read_bundle(write_bundle(training.model, {}), "m").model
    np.testing.assert_array_equal(parameters(model), parameters(base))
    assert model.calibration == base.calibration and not warnings_of(training)
    assert (model.metrics.kappa, model.metrics.weight("map")) == (0.5, 7)
    frames = np.concatenate(development["a"] + development["b"])
    np.testing.assert_allclose(model.metrics.target_means, frames.mean(axis=0))
    tried = [entry.objective for entry in training.report.history[:4]]
    assert model.metrics.control == (0.3, 3, 30, 300)[np.argmax(tried)]
    scores = [
        decode(one, examples(frames[:30]), metric="mixed-map")[0].log_probability
        for one in (model, replace(model, metrics=None))
    ]
    assert scores[0] != scores[1]
    assert "own training data" in warnings_of(trained(development, "bw", {"method": "metrics"}))


def test_a_discrete_model_is_refused():
    model, symbols = random_model("discrete"), {"a": [np.array([0, 1])], "b": [np.array([1, 2])]}
    for ask in (classify, decode):
        with pytest.raises(InvalidInput, match="the model is discrete"):
            ask(model, examples([0, 1]), metric="gradient-ebw")
    with pytest.raises(InvalidInput, match="the model is discrete"):
        evaluate_model(model, source_of(symbols), name="m", metric="gradient-ebw")


@pytest.mark.parametrize("metric", get_args(Metric)[1:])
def test_a_constant_column_decides_nothing(metric, covariance):
    data = mapped(lambda x: np.insert(x, 1, 7.3, axis=1), ramps())
    model = trained(data, "bw", components=2, covariance=covariance).model
    exact, off = (examples(data["a"][0] + [0, by, 0]) for by in (0, 13))
    for answer in (classify, decode):
        assert answer(model, off, metric=metric) == answer(model, exact, metric=metric)


def test_a_constant_column_decides_no_word():
    def with_column(value):
        sequences = speech.utterances(8)[0]
        return [s | {"frames": np.insert(s["frames"], 1, value, axis=1)} for s in sequences]

    steps = speech.FLAT, {"method": "split", "components": 2}
    model = speech.trained(*steps, sequences=with_column(7.3), lexicon=speech.LEXICON).model
    exact, off = (speech.examples(with_column(value)[:2]) for value in (7.3, 20))
    assert recognize(model, off, metric="mixed-ebw") == recognize(model, exact, metric="mixed-ebw")
