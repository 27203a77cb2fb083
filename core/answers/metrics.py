"""Best paths and label scores under a metric."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.mixtures import as_mixtures
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import best_paths, log_likelihoods
from trellis_hmm.core.hmm.model import GraphModel, Hmm
from trellis_hmm.core.hmm.viterbi import Path, best_path_through
from trellis_hmm.core.metrics.constants import Metric, MetricConstants
from trellis_hmm.core.metrics.steepness import (
    adapted_to,
    frame_scores,
    needs_first_pass,
    without_constant_columns,
)
from trellis_hmm.core.model.model import Model

DEFAULTS = MetricConstants()


def check_metric(model: Model, metric: Metric) -> None:
    if metric != "likelihood" and model.summary.covariance is None:
        kind = "discrete" if model.emissions.takes_symbols else model.emissions.family
        raise InvalidInput(f"the metric {metric} adapts Gaussians, but the model is {kind}")


def scores_by(model: Model, sequences: Sequences, metric: Metric) -> Floats:
    """(S, L) each label's score, with its log prior.

    It is that of the best path, except for `likelihood-mllr`, which sums over all.
    """
    check_metric(model, metric)
    hmms, constants = list(model.classes.values()), model.metrics or DEFAULTS

    def score(hmm: Hmm, frames: Values) -> float:
        if metric != "likelihood-mllr":
            return path_by(hmm, frames, metric, constants).log_probability
        adapted = Hmm(
            hmm.transitions, adapted_to(as_mixtures(hmm.emissions), frames, first_pass(hmm, frames))
        )
        return float(log_likelihoods(adapted, Sequences.pack([frames]))[0])

    rows = parallel_map(
        lambda frames: [score(hmm, frames) for hmm in hmms], _frames(model, sequences)
    )
    scores: Floats = np.array(rows) + model.log_priors
    return scores


def paths_by(model: Model, label: str, sequences: Sequences, metric: Metric) -> list[Path]:
    hmm, constants = model.classes[label], model.metrics or DEFAULTS
    if metric == "likelihood":
        return best_paths(hmm, sequences)
    return parallel_map(
        lambda frames: path_by(hmm, frames, metric, constants), _frames(model, sequences)
    )


def _frames(model: Model, sequences: Sequences) -> list[Values]:
    parts = [as_mixtures(hmm.emissions) for hmm in model.classes.values()]
    return list(without_constant_columns(sequences, parts))


def path_by(hmm: Hmm, frames: Values, metric: Metric, constants: MetricConstants) -> Path:
    """The path's `log_probability` is its score under the metric, transitions included."""
    require_memory(32 * len(frames) * hmm.n_states, f"decoding {len(frames):,} frames by {metric}")
    states = first_pass(hmm, frames) if needs_first_pass(metric) else None
    scores = frame_scores(as_mixtures(hmm.emissions), frames, metric, constants, first_pass=states)
    return best_path_through(hmm.transitions.graph, scores)


def first_pass(hmm: GraphModel, frames: Values) -> Ints:
    """Each frame's state by likelihood; -1 throughout if no path fits."""
    [path] = best_paths(hmm, Sequences.pack([frames]))
    return path.states if len(path.states) else np.full(len(frames), -1)
