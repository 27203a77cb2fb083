"""Counting from the labels tells whether a room is occupied."""

import pytest

from benchmarks.accuracy.occupancy import frame_accuracy
from trellis_hmm.core.training.recipes.recipe import Recipe


@pytest.mark.slow
@pytest.mark.parametrize(("gaps", "least"), [(0.0, 0.984), (0.2, 0.96)])
def test_known_states_tell_the_occupancy(public_data, gaps, least):
    assert frame_accuracy(public_data / "series", Recipe(preset="supervised"), gaps=gaps) >= least
