"""Compiles every kernel, or loads it from the disk cache, so that no request waits for that."""

import gc
from pathlib import Path

import numpy as np
from filelock import FileLock

from trellis_hmm.core.base.scaled import Cells
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Description
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.emissions.exponential.bernoulli import Bernoulli
from trellis_hmm.core.emissions.exponential.gamma import Gamma
from trellis_hmm.core.emissions.exponential.multinomial import Multinomial
from trellis_hmm.core.emissions.exponential.poisson import Poisson
from trellis_hmm.core.emissions.exponential.von_mises import VonMises
from trellis_hmm.core.emissions.gmm.feature_maps import FmllrEstimator, likeliest_components
from trellis_hmm.core.emissions.gmm.growing import best_shares
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.kmeans import k_means
from trellis_hmm.core.hmm import forward_backward_kernels as kernels
from trellis_hmm.core.hmm import viterbi_kernels
from trellis_hmm.core.hmm.aligner import best_paths, e_step
from trellis_hmm.core.hmm.filtering import filtered
from trellis_hmm.core.hmm.forward_backward_kernels import Work
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.metrics.constants import MetricConstants
from trellis_hmm.core.metrics.steepness import frame_scores
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.decoder import Decoder
from trellis_hmm.core.speech.inventory import Inventory
from trellis_hmm.core.speech.ngram import as_table, estimate
from trellis_hmm.core.speech.recogniser import Search, Speech
from trellis_hmm.core.speech.training_graph import with_transcripts
from trellis_hmm.core.training.outliers import describe_outliers


def warm_up_in_turn(folder: Path) -> None:
    """Of the processes that share `folder`, the first compiles and the others load its work."""
    with FileLock(folder / "kernels.lock"):
        warm_up()
    gc.freeze()  # Later collections skip all that was imported, and forks can share its pages.


def warm_up() -> None:
    """Every piece of work here is a single batch, so no thread starts: it is safe before a fork."""
    chain, one = Transitions(np.ones(1), np.ones((1, 1))), np.ones(1)
    for dimension in (1, 16):  # The direct route, and the product route.
        mixtures = GaussianMixtures.single(one, np.zeros((1, dimension)), np.ones((1, dimension)))
        for dtype in (np.float32, np.float64):
            frames = Sequences.pack([np.zeros((32, dimension), dtype)])
            e_step(Hmm(chain, mixtures), frames)
            describe_outliers([Corpus([Entry(Description(""), "")], frames)])
    discrete, symbols = Hmm(chain, Categorical(np.ones((1, 1)))), np.zeros(1, np.int64)
    for n_sequences in (1, 8):  # One at a time, and batched.
        e_step(discrete, Sequences.pack([symbols] * n_sequences))
    for family in (Poisson, Bernoulli, Multinomial, Gamma, VonMises):
        e_step(Hmm(chain, family.blank(1, 1)), Sequences.pack([np.ones((1, 1))]))
    arcs, cells = chain.graph.arcs, Cells(np.ones((1, 1)), np.ones((1, 1)))
    kernels.backward(arcs, cells, 0, 0, True, np.inf, Work.of(arcs))
    kernels.forward(arcs, cells, 0, True, 1.0, np.zeros(2), Work.of(arcs))
    viterbi_kernels.backward(arcs, arcs.mantissa, cells.mantissa, 0, 0, np.inf)
    viterbi_kernels.walk(arcs, arcs.mantissa, cells.mantissa, 0, 0, symbols.copy())
    filtered(discrete, symbols)
    best_paths(discrete, Sequences.pack([symbols]))
    frame_scores(mixtures, np.zeros((1, dimension)), "gradient-ebw", MetricConstants())
    _search_one_word(mixtures)
    best_shares(one, one, np.arange(2))
    with serial_blas():
        k_means(np.ones((1, 1)), one, np.zeros((1, 1)), 1)


def _search_one_word(mixtures: GaussianMixtures) -> None:
    inventory = Inventory({"a": (("a",),)}, {"a": (0,)})
    ngrams = as_table(estimate([["a"]], ["a"], order=1), inventory.lexicon)
    speech = Speech(inventory, ngrams, Search())
    model, frames = (
        AcousticModel(mixtures, np.full(1, 0.5), inventory),
        np.zeros((1, mixtures.width)),
    )
    decoder = Decoder(speech, model, MetricConstants())
    decoder.recognise(frames, speech.search, "likelihood")
    decoder.log_probability(["a"])
    FmllrEstimator(mixtures, np.ones(1), 1.0).estimate(
        frames, likeliest_components(mixtures, frames, np.zeros(1, np.int64)), np.ones(1)
    )
    e_step(model, with_transcripts(Sequences.pack([frames]), [("a",)]))
