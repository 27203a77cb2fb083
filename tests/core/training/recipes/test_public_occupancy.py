"""Counting from the labels tells whether a room is occupied."""

import pytest

from benchmarks.accuracy.occupancy import frame_accuracy
from trellis_hmm.core.training.recipes.recipe import Recipe


@pytest.mark.slow
@pytest.mark.parametrize(("every", "gaps", "least"), [(1, 0, 0.984), (1, 0.2, 0.96), (10, 0, 0.96)])
def test_known_states_tell_the_occupancy(public_data, every, gaps, least):
    recipe = Recipe(preset="supervised")
    assert frame_accuracy(public_data / "series", recipe, every, gaps) >= least
