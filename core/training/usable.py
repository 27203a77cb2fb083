"""Leaves out the sequences that an HMM cannot produce: no training could make them possible."""

import numpy as np

from trellis_hmm.core.arrays import Bools
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.inference.graph import shortest_path
from trellis_hmm.core.inference.likelihood import log_likelihoods
from trellis_hmm.core.models.hmm import Chain, Hmm
from trellis_hmm.core.training.report import Journal
from trellis_hmm.core.wording import counted, named


def long_enough(corpus: Corpus, chain: Chain, journal: Journal) -> Corpus:
    least = shortest_path(chain)
    reason = f"reaching an exit takes at least {least:,} frames"
    return _keep(corpus, corpus.sequences.lengths >= least, reason, journal)


def possible(corpus: Corpus, hmm: Hmm, journal: Journal) -> Corpus:
    corpus = long_enough(corpus, hmm.chain, journal)
    has_path = log_likelihoods(hmm, corpus.sequences) > -np.inf
    return _keep(corpus, has_path, "no path through the model fits", journal)


def _keep(corpus: Corpus, kept: Bools, reason: str, journal: Journal) -> Corpus:
    if kept.all():
        return corpus
    ids = sorted(corpus.select(~kept).ids)
    if not kept.any():
        raise InvalidInput(
            f"label {journal.label!r} has no usable sequence: {reason} ({named(ids)})"
        )
    journal.warn(f"skipped {counted(len(ids), 'sequence')}, as {reason}: {named(ids)}")
    return corpus.select(kept)
