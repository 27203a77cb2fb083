"""Seeded models of every kind, for the tests of importers and exporters."""

import numpy as np

from trellis_hmm.core.base.arrays import offsets_of
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.model.model import Model


def random_hmm(kind="diag", seed=0, sizes=(2, 1, 3), dimension=3, exits=False):
    rng, n, k = np.random.default_rng(seed), len(sizes), sum(sizes)
    rows = rng.dirichlet(np.ones(n + exits), n)
    chain = Transitions(
        rng.dirichlet(np.ones(n)), rows[:, :n].copy(), rows[:, n].copy() if exits else None
    )
    if kind == "discrete":
        return Hmm(chain, Categorical(rng.dirichlet(np.ones(dimension), n)))
    roots = rng.normal(size=(k, dimension, dimension))
    full = roots @ roots.transpose(0, 2, 1) + np.eye(dimension)
    mixtures = GaussianMixtures(
        offsets_of(np.array(sizes)),
        np.concatenate([rng.dirichlet(np.ones(size)) for size in sizes]),
        rng.normal(size=(k, dimension)),
        full if kind == "full" else full.diagonal(axis1=1, axis2=2).copy(),
    )
    return Hmm(chain, mixtures)


def random_model(kind="diag", labels=("a", "b"), seed=0, **options):
    classes = {label: random_hmm(kind, seed + i, **options) for i, label in enumerate(labels)}
    return Model(classes, {label: 1 / len(labels) for label in labels})
