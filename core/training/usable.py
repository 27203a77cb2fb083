"""Leaves out what no training could mend: impossible sequences and empty Gaussians."""

import numpy as np

from trellis_hmm.core.base.arrays import Bools
from trellis_hmm.core.base.training_log import TrainingLog
from trellis_hmm.core.base.wording import counted, named
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.emissions.protocol import EmissionSettings
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import log_likelihoods
from trellis_hmm.core.hmm.model import AnyModel, Hmm
from trellis_hmm.core.hmm.transitions import Transitions


def long_enough(corpus: Corpus, chain: Transitions, log: TrainingLog) -> Corpus:
    least = chain.graph.fewest_frames
    reason = f"reaching an exit takes at least {least:,} frames"
    return _keep(corpus, corpus.sequences.lengths >= least, reason, log)


def possible(corpus: Corpus, hmm: Hmm, log: TrainingLog) -> Corpus:
    corpus = long_enough(corpus, hmm.transitions, log)
    has_path = log_likelihoods(hmm, corpus.sequences) > -np.inf
    return _keep(corpus, has_path, "no path through the model fits", log)


def without_empty(hmm: AnyModel, settings: EmissionSettings, log: TrainingLog) -> AnyModel:
    """Drop the components that a step left with no frames."""
    kept = hmm.emissions.tidied(settings)
    if n_empty := int(hmm.emissions.sizes.sum() - kept.sizes.sum()):
        log.warn(f"{counted(n_empty, 'component')} dropped as empty")
    return hmm.with_emissions(kept)


def _keep(corpus: Corpus, kept: Bools, reason: str, log: TrainingLog) -> Corpus:
    if kept.all():
        return corpus
    ids = sorted(corpus.select(~kept).ids)
    if not kept.any():
        raise InvalidInput(f"label {log.label!r} has no usable sequence: {reason} ({named(ids)})")
    log.warn(f"skipped {counted(len(ids), 'sequence')}, as {reason}: {named(ids)}")
    return corpus.select(kept)
