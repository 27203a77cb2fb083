"""The HMM that a label starts from, and which of its sequences that HMM can produce."""

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, Ints
from trellis_hmm.core.base.training_log import TrainingLog
from trellis_hmm.core.base.wording import counted, named
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.kmeans import cluster, sample_size
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import log_likelihoods
from trellis_hmm.core.hmm.graph import Graph
from trellis_hmm.core.hmm.model import GraphModel, Hmm
from trellis_hmm.core.hmm.topology import initial_transitions
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.search import FIRST_UPDATES, best_start
from trellis_hmm.core.training.task import LabelTask, Task


def initial_hmm(recipe: Recipe, corpus: Corpus, task: Task) -> tuple[Hmm, Bools]:
    sequences = corpus.sequences
    mean_length = float(np.average(sequences.lengths, weights=sequences.weights))
    chain = initial_transitions(
        recipe.topology, recipe.states, recipe.skips, recipe.exit, mean_length
    )
    is_usable = _long_enough(corpus, chain.graph, task.log)
    sequences = sequences.select(is_usable)
    if sequences.n_frames < chain.n_states:
        raise InvalidInput(
            f"label {task.log.label!r} has {counted(sequences.n_frames, 'frame')}, but "
            f"{chain.n_states} states need at least {chain.n_states}"
        )
    family = recipe.family(sequences.is_discrete)
    hmm = Hmm(chain, _initial_emissions(family, chain, recipe.components, task.on(sequences)))
    known = sequences.known_states
    if known is not None or not isinstance(recipe.topology, str):  # It may rule some out.
        is_usable[is_usable] = possible(corpus.select(is_usable), hmm, task.log)
    is_guessed = known is None or not np.isin(range(hmm.n_states), known[sequences.rows()]).all()
    # Whoever asks for a few updates does not expect hundreds before them.
    is_long = any(step.n_passes >= FIRST_UPDATES for step in recipe.hmm_steps)
    wants_search = recipe.candidates > 1 if recipe.candidates else is_long
    if is_guessed and chain.is_recurrent and wants_search:
        hmm = best_start(hmm, recipe.candidates, task.on(corpus.sequences.select(is_usable)))
    return hmm, is_usable


def possible(corpus: Corpus, model: GraphModel, log: TrainingLog) -> Bools:
    is_usable = _long_enough(corpus, model.graph(), log)
    corpus = corpus.select(is_usable)
    has_path = log_likelihoods(model, corpus.sequences) > -np.inf
    is_usable[is_usable] = _reported(corpus, has_path, "no path through the model fits", log)
    return is_usable


def _long_enough(corpus: Corpus, graph: Graph, log: TrainingLog) -> Bools:
    reason = f"reaching an exit takes at least {graph.fewest_frames:,} frames"
    return _reported(corpus, corpus.sequences.lengths >= graph.fewest_frames, reason, log)


def _reported(corpus: Corpus, kept: Bools, reason: str, log: TrainingLog) -> Bools:
    ids = sorted(corpus.select(~kept).ids)
    if not kept.any():
        raise InvalidInput(f"label {log.label!r} has no usable sequence: {reason} ({named(ids)})")
    if ids:
        log.warn(f"skipped {counted(len(ids), 'sequence')}, as {reason}: {named(ids)}")
    return kept


def _initial_emissions(
    family: type[Emissions], chain: Transitions, components: int, task: LabelTask
) -> Emissions:
    """Assign frames to the states, evenly along a left-right chain or else by k-means.

    Where states are known, those frames come first.
    """
    sequences, n_states, settings = task.sequences, chain.n_states, task.settings
    components, is_left_right = components if family.is_mixture else 1, chain.is_left_right
    if (
        family.takes_symbols or sequences.known_states is not None
    ):  # A sample could miss a rare one.
        count = sequences.n_frames
    elif is_left_right:
        count = n_states * sample_size(components)
    else:
        count = sample_size(n_states * components)
    owners, places = sequences.thinned(max(count, sample_size(n_states)))
    rows, weights = sequences.starts[owners] + places, sequences.weights[owners]
    if sequences.known_states is not None:
        states, is_left_right = _as_known(sequences.known_states[rows], n_states), True
    elif is_left_right or family.takes_symbols:
        states = _even_cut(places, sequences.lengths[owners], n_states)
    else:
        points = sequences.values[rows].astype(np.float64)
        clusters = cluster(points, weights, n_states, settings.floor, task.random)
        states = _in_time_order(clusters, places / sequences.lengths[owners])

    frames = StateFrames.grouped(sequences.values, rows, weights, states, n_states)
    sizes = task.affordable_sizes(frames.totals(), components)
    emissions = family.initialise(frames, sizes, is_left_right, settings, task.random)
    if missing := int(sizes.sum() - emissions.sizes.sum()):
        task.log.warn(f"{counted(missing, 'component')} dropped as empty: too few distinct frames")
    return emissions


def _as_known(known: Ints, n_states: int) -> Ints:
    """States of which no frame is known share out the frames that have none."""
    states, free = known.copy(), np.flatnonzero(known < 0)
    if len(unseen := np.setdiff1d(range(n_states), known)) and len(free):
        states[free] = unseen[np.arange(len(free)) * len(unseen) // len(free)]
    return states


def _even_cut(places: Ints, lengths: Ints, n_states: int) -> Ints:
    """A sequence shorter than the chain gives one frame each to the first states."""
    return places * n_states // np.maximum(lengths, n_states)


def _in_time_order(clusters: Ints, times: Floats) -> Ints:
    """Number early clusters first, which suits topologies that begin in their first state."""
    mean_times = np.bincount(clusters, times) / np.bincount(clusters)
    return np.argsort(np.argsort(mean_times, kind="stable"))[clusters]
