import numpy as np
import pytest
from pydantic import ValidationError
from support.training import accuracy, assert_sound, ramps, recipe, source_of, trained, warnings_of

from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.training.recipes.checks import check_training
from trellis_hmm.core.training.recipes.names import distinct_names
from trellis_hmm.core.training.recipes.presets import expand
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train

MAIN_PRESETS = ["bw", "split", "boosting", "bml", "ebw"]
VARIANTS = [f"bml{number}" for number in range(1, 7)]
SYMBOLS = {"a": [np.array([0, 1, 0, 1] * n) for n in (3, 4, 5)], "b": [np.array([2, 2, 1] * 4)]}


@pytest.mark.parametrize("preset", MAIN_PRESETS + VARIANTS)
def test_a_preset_adapts_to_small_data_and_calibrates(preset):
    training = train(preset, source_of(ramps(n=6, length=6, gap=2)))
    assert f"preset {preset!r} uses 3 states instead of 10" in warnings_of(training)
    assert training.recipe.states == 3 and training.model.calibration is not None
    assert accuracy(training.model, ramps(length=6, gap=2, seed=1)) == 1


@pytest.mark.parametrize("preset", MAIN_PRESETS)
def test_a_preset_survives_one_frame_a_label(preset):
    data = ramps(n=1, length=1, gap=3)
    model = train(preset, source_of(data)).model
    assert_sound(model, data)
    assert accuracy(model, data) == 1


def test_the_bw_preset_takes_symbols_and_unlabelled_data():
    assert accuracy(train("bw", source_of(SYMBOLS)).model, SYMBOLS) == 1
    assert train("bw", source_of({None: ramps()["a"]})).model.labels == ["default"]


def test_what_the_user_sets_is_not_adapted():
    training = train(Recipe(preset="bw", states=6), source_of(ramps(length=6)))
    assert training.model.summary.n_states == 12


def test_the_six_variants_are_the_published_ones():
    steps = [expand(name).steps[1] for name in VARIANTS]
    assert [(s.first_weights, s.partial_em > 0, s.global_em != 0) for s in steps] == [
        ("plain", True, False),
        ("plain", True, True),
        ("decay", True, False),
        ("decay", False, True),
        ("decay", True, True),
        ("sampling", True, True),
    ]
    assert expand("bml").steps[1] == expand("bml5").steps[1]


def test_listing_steps_turns_off_a_presets_extra_training():
    listed = expand(Recipe.model_validate({"preset": "bw", "steps": [{"method": "viterbi"}]}))
    assert (listed.states, listed.calibration_folds, len(listed.steps)) == (10, 0, 1)


@pytest.mark.parametrize("preset", MAIN_PRESETS)
def test_an_expanded_preset_survives_json(preset):
    assert Recipe.model_validate_json(expand(preset).model_dump_json()) == expand(preset)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"state": 3}, "Extra inputs"),
        ({"steps": [{"method": "bml", "alpha": float("nan")}]}, "alpha"),
        ({"topology": "ergodic", "skips": 1}, "left-right topology only"),
        ({"topology": {"transitions": [[1, 0], [1]]}}, r"transitions\[1\] has 1 values"),
        ({"topology": {"transitions": [[1, 1], [0, 0]]}}, "nothing can follow"),
        ({"topology": {"transitions": [[1, 0], [0, 1]], "exit": [0, 1]}}, "no path leads"),
        ({"topology": {"transitions": [[1]]}, "states": 2}, "the topology has 1"),
    ],
)
def test_a_malformed_recipe_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        Recipe.model_validate(keys)


@pytest.mark.parametrize(
    ("spec", "data", "message"),
    [
        ("bmw", ramps(), "no preset 'bmw'; the presets are bw, split"),
        ("ebw", ramps(labels="a"), r"\(ebw\) needs two or more labels"),
        *[(name, SYMBOLS, "trains Gaussians, but .* symbols") for name in MAIN_PRESETS[1:]],
        (recipe("bw", covariance="full"), SYMBOLS, "describe Gaussians"),
        (recipe("bw", symbols=4), ramps(), "sizes a discrete model"),
        (recipe("boosting", "bml"), ramps(), r"step 1 \(bml\) has a target of 3 .* below the 4"),
    ],
)
def test_nonsense_is_refused_before_any_data_is_loaded(spec, data, message):
    source = source_of(data)
    with pytest.raises(InvalidInput, match=message):
        check_training(spec, source.kind, source.entries)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (ramps(labels="ac"), "labels that the base model lacks: 'c'"),
        (ramps(dimension=3), "frames of 2 values, but the data set's have 3"),
        (SYMBOLS, "takes frames, but the data set holds symbols"),
    ],
)
def test_data_that_does_not_fit_the_base_is_refused(data, message):
    with pytest.raises(InvalidInput, match=message):
        trained(data, "bw", base=trained(ramps(), "bw").model)


def test_names_tell_recipes_apart():
    steps = Recipe.model_validate({"steps": [{"method": "bw"}, {"method": "bml", "components": 4}]})
    names = distinct_names(["bw", Recipe(preset="bw", states=5), steps, "bw"])
    assert names == ["bw #1", "bw(states=5)", "bw+bml(components=4)", "bw #4"]
