"""hmmlearn, with scaled and with log-domain recursions."""

import copy
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from hmmlearn.hmm import GMMHMM, CategoricalHMM, GaussianHMM

from benchmarks.speed.peers.contest import Setting
from benchmarks.speed.workloads import Workload
from trellis_hmm.core.emissions.categorical import Categorical


class _MixturesFromStart(GMMHMM):  # type: ignore[misc]
    def _init(self, *_: object) -> None:
        """Leave out the k-means that `fit` runs even when it is given a start."""
        self._init_covar_priors()
        self._fix_priors_shape()


def settings(workload: Workload) -> Iterator[Setting]:
    shape, _, values = workload
    stacked = values.reshape(shape.n_sequences * shape.length, -1)
    stacked = stacked if shape.kind == "discrete" else stacked.astype(np.float64)
    lengths = np.full(shape.n_sequences, shape.length)

    def iterate(model: Any) -> None:
        copy.deepcopy(model).fit(stacked, lengths)

    for implementation in ("scaling", "log"):
        model = _model(workload, implementation=implementation, n_iter=1, init_params="")
        yield Setting(partial(model.score, stacked, lengths), partial(iterate, model))


def _model(workload: Workload, **options: object) -> Any:
    shape, start, _ = workload
    n, size, emissions = shape.n_states, shape.n_components, start.emissions
    if isinstance(emissions, Categorical):
        model = CategoricalHMM(n, **options)
        model.emissionprob_ = emissions.probabilities
    elif size == 1:
        model = GaussianHMM(n, shape.kind, covars_prior=0, **options)
        model.means_, model.covars_ = emissions.means, emissions.covariances
    else:
        model = _MixturesFromStart(n, size, covariance_type=shape.kind, **options)
        model.weights_, model.means_, model.covars_ = (
            part.reshape(n, size, *part.shape[1:])
            for part in (emissions.weights, emissions.means, emissions.covariances)
        )
    model.n_features = shape.dimension
    model.startprob_, model.transmat_ = start.transitions.start, start.transitions.matrix
    return model
