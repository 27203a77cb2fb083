"""pomegranate in float32, with its checks off, on the whole batch and on smaller ones."""

from collections.abc import Iterator
from typing import Any

import torch
from pomegranate.distributions import Categorical, Normal
from pomegranate.gmm import GeneralMixtureModel
from pomegranate.hmm import DenseHMM

from benchmarks.speed.peers.contest import Setting
from benchmarks.speed.workloads import Workload
from trellis_hmm.core.base.arrays import Floats


def settings(workload: Workload) -> Iterator[Setting]:
    shape = workload.shape
    values = torch.from_numpy(workload.values).reshape(shape.n_sequences, shape.length, -1)
    for n_batches in (1, 4):
        yield _setting(_model(workload), values.chunk(n_batches))


def _setting(model: Any, batches: tuple[Any, ...]) -> Setting:
    def score() -> float:
        with torch.no_grad():
            return sum(float(model.log_probability(batch).double().sum()) for batch in batches)

    def iterate() -> None:
        with torch.no_grad():
            for batch in batches:
                model.summarize(batch)
            model.from_summaries()

    return Setting(score, iterate)


def _model(workload: Workload) -> Any:
    shape, start, _ = workload
    if start.emissions.takes_symbols:
        tables = start.emissions.probabilities
        states = [Categorical(_tensor(row[None]), check_data=False) for row in tables]
    else:
        states = []
        for mixture in start.emissions.states():
            parts = [
                Normal(_tensor(mean), _tensor(covariance), shape.kind, check_data=False)
                for mean, covariance in zip(mixture.means, mixture.covariances, strict=True)
            ]
            if len(parts) > 1:
                parts = [GeneralMixtureModel(parts, _tensor(mixture.weights), check_data=False)]
            states += parts
    edges, starts = _tensor(start.transitions.matrix), _tensor(start.transitions.start)
    return DenseHMM(states, edges, starts, torch.ones(shape.n_states), check_data=False)


def _tensor(array: Floats) -> Any:
    return torch.tensor(array, dtype=torch.float32)
