"""The number of states by BIC, and unlabelled data by held-out likelihood."""

import numpy as np
import pytest

from trellis_hmm.core import HMM, InvalidInput
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.data.named import Named
from trellis_hmm.core.evaluation.evaluate import evaluate_recipes
from trellis_hmm.core.evaluation.protocols import AtRandom, InTime
from trellis_hmm.core.training.recipes.recipe import Recipe

TRUTH = HMM.from_parameters(
    [0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], means=[[0], [4]], covars=[[1], [1]]
)
SERIES = TRUTH.sample(400, random_state=0)[0]
RECIPES = [Recipe(preset="regimes", states=n, candidates=4) for n in (2, 1)]


def source(arrays, label=None):
    return InMemorySource(Example(Description(str(i), label), a) for i, a in enumerate(arrays))


def test_bic_finds_the_number_of_states():
    hmm = HMM(range(1, 4)).fit(SERIES)
    assert [row["states"] for row in hmm.selection_] == [1, 2, 3] and len(hmm.means_) == 2
    bic = 7 * np.log(400) - 2 * hmm.score(SERIES)
    assert hmm.selection_[1] == pytest.approx(
        {"states": 2, "log_likelihood": hmm.score(SERIES), "bic": bic}
    )
    with pytest.warns(UserWarning, match="the most on the list"):
        HMM(recipe={"preset": "regimes", "states": [1, 2], "candidates": 2}).fit(SERIES)


def test_the_end_of_one_series_is_scored_given_its_beginning():
    found = evaluate_recipes(RECIPES, InTime(kind="time"), source([SERIES]))
    apart = HMM(recipe=RECIPES[0].model_dump(exclude_unset=True)).fit(SERIES[:300])
    expected = (apart.score(SERIES) - apart.score(SERIES[:300])) / 100
    result = found.results[0]
    assert result.log_likelihood_per_frame == pytest.approx(expected) and result.n_frames == 100
    assert result.log_likelihood_interval[0] < expected < result.log_likelihood_interval[1]
    assert "predicts better" in found.comparisons[0].verdict
    assert found.warnings == [] and found.n_sequences == 1


def test_many_sequences_are_held_out_whole():
    found = evaluate_recipes(
        RECIPES, AtRandom(kind="random", repeats=2), source(np.split(SERIES, 20))
    )
    assert found.results[0].n_frames == 200
    assert found.comparisons[0].log_likelihood_interval[0] > 0


def test_a_density_against_a_probability_is_pointed_out():
    flags = source([(SERIES > 2).astype(float)])
    for other, n_warnings in [("gaussian", 1), ("poisson", 0)]:
        recipes = [Recipe(states=1, emissions=name) for name in ("bernoulli", other)]
        found = evaluate_recipes(recipes, InTime(kind="time"), flags)
        assert sum("a density" in warning for warning in found.warnings) == n_warnings


def test_a_perfect_frame_accuracy_keeps_its_doubt():
    states = np.arange(200) // 10 % 2
    frames = np.random.default_rng(0).normal(20 * states)[:, None]
    data = InMemorySource([Example(Description("a"), frames, states=Named(("x", "y"), states))])
    [result] = evaluate_recipes(["supervised"], InTime(kind="time"), data).results
    assert result.frame_accuracy_interval == pytest.approx((50 / (50 + 1.96**2), 1), abs=1e-4)


def test_an_unseen_symbol_is_reported_and_not_compared():
    symbols = np.array([0, 1] * 20 + [2])
    strict = [recipe.model_copy(update={"pseudo_count": 0}) for recipe in RECIPES]
    found = evaluate_recipes(strict, InTime(kind="time"), source([symbols]))
    assert found.results[0].log_likelihood_per_frame is None and found.comparisons == []
    assert "pseudo_count" in found.results[0].warnings[-1]


@pytest.mark.parametrize(
    ("recipes", "protocol", "label", "fault"),
    [
        (RECIPES, AtRandom(kind="random"), None, "use the time protocol"),
        (RECIPES, InTime(kind="time"), "a", "without labels"),
        ([Recipe(), Recipe(deltas=1)], InTime(kind="time"), None, "the same features"),
    ],
)
def test_what_cannot_be_scored_is_refused(recipes, protocol, label, fault):
    with pytest.raises(InvalidInput, match=fault):
        evaluate_recipes(recipes, protocol, source([SERIES], label))
