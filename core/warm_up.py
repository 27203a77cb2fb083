"""Compiles every kernel, or loads it from the disk cache, so that no request waits for that."""

import gc
from pathlib import Path

import numpy as np
from filelock import FileLock

from trellis_hmm.core.base.scaled import Cells
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.emissions.gmm.growing import best_shares
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.kmeans import k_means
from trellis_hmm.core.inference.decoding import best_paths
from trellis_hmm.core.inference.expectation import expect
from trellis_hmm.core.inference.graph import graph_of
from trellis_hmm.core.kernels import lattice
from trellis_hmm.core.kernels.lattice import Work
from trellis_hmm.core.models.hmm import Chain, Hmm
from trellis_hmm.core.models.metrics import MetricConstants
from trellis_hmm.core.models.speech import Inventory, Search, Speech
from trellis_hmm.core.recognition.language import as_table, estimate
from trellis_hmm.core.recognition.recogniser import Recogniser
from trellis_hmm.core.scoring.steepness import frame_scores


def warm_up_in_turn(folder: Path) -> None:
    """Of the processes that share `folder`, the first compiles and the others load its work."""
    with FileLock(folder / "kernels.lock"):
        warm_up()
    gc.freeze()  # Later collections skip all that was imported, and forks can share its pages.


def warm_up() -> None:
    """Every piece of work here is a single batch, so no thread starts: it is safe before a fork."""
    chain, one = Chain(np.ones(1), np.ones((1, 1))), np.ones(1)
    for dimension in (1, 16):  # The direct route, and the product route.
        mixtures = GaussianMixtures.single(one, np.zeros((1, dimension)), np.ones((1, dimension)))
        for dtype in (np.float32, np.float64):
            expect(Hmm(chain, mixtures), Sequences.pack([np.zeros((1, dimension), dtype)]))
    discrete, symbols = Hmm(chain, Categorical(np.ones((1, 1)))), np.zeros(1, np.int64)
    for n_sequences in (1, 8):  # One at a time, and in lockstep.
        expect(discrete, Sequences.pack([symbols] * n_sequences))
    arcs, cells = graph_of(chain).arcs, Cells(np.ones((1, 1)), np.ones((1, 1)))
    lattice.backward(arcs, cells, 0, 0, True, np.inf, Work.of(arcs))
    lattice.forward(arcs, cells, 0, True, 1.0, np.zeros(2), Work.of(arcs))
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
    recogniser = Recogniser(speech, mixtures, np.full(1, 0.5), MetricConstants())
    recogniser.recognise(np.zeros((1, mixtures.width)), speech.search, "likelihood")
