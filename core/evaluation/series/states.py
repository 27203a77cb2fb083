"""Which frames a model puts in their known state."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from trellis_hmm.core.base.arrays import Bools, Ints
from trellis_hmm.core.data.missing import MISSING
from trellis_hmm.core.data.named import Named, union
from trellis_hmm.core.hmm.model import Hmm

MATCHED = (
    "the model's states are not named as the data's, so they were paired in the way that suits "
    "the test frames best, which flatters frame_accuracy a little"
)


def right_frames(
    hmm: Hmm, paths: Sequence[Ints], truths: Sequence[Named]
) -> tuple[list[Bools], bool]:
    """For each frame of each path; and whether the states had to be paired, for want of names."""
    names = union(truth.names for truth in truths) or ()
    known = [truth.numbered_by(names) for truth in truths]
    meaning = np.full(hmm.n_states + 1, len(names))  # The last is for a path that does not exist.
    if is_matched := set(hmm.state_names or ()).isdisjoint(names):
        counts = np.zeros((hmm.n_states + 1, len(names) + 1))
        np.add.at(counts, (np.concatenate(paths), np.concatenate(known)), 1)
        states, places = linear_sum_assignment(counts[:-1, :MISSING], maximize=True)
        meaning[states] = places
    else:
        meaning[:-1] = [names.index(k) if k in names else len(names) for k in hmm.shown_names]
    return [meaning[path] == codes for path, codes in zip(paths, known, strict=True)], is_matched
