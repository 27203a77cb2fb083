"""dynamax in float32: the step inside its `fit_em`, compiled once and vectorised over sequences."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from dynamax import hidden_markov_model as models

from benchmarks.speed.peers.contest import Setting
from benchmarks.speed.workloads import Workload
from trellis_hmm.core.emissions.categorical import Categorical


def settings(workload: Workload) -> Iterator[Setting]:
    shape, start, values = workload
    batch = jnp.asarray(values.reshape(shape.n_sequences, shape.length, -1))
    model, emissions = _model(workload)
    parameters, properties = model.initialize(
        initial_probs=jnp.asarray(start.transitions.start),
        transition_matrix=jnp.asarray(start.transitions.matrix),
        **{f"emission_{name}": jnp.asarray(array) for name, array in emissions.items()},
    )
    state = model.initialize_m_step_state(parameters, properties)

    def scores(parameters: Any, batch: Any) -> Any:
        return jax.vmap(partial(model.marginal_log_prob, parameters))(batch)

    def step(parameters: Any, batch: Any) -> Any:
        statistics, totals = jax.vmap(partial(model.e_step, parameters))(batch)
        return model.m_step(parameters, properties, statistics, state), totals

    compiled_scores, compiled_step = jax.jit(scores), jax.jit(step)
    yield Setting(
        lambda: float(np.asarray(compiled_scores(parameters, batch), np.float64).sum()),
        lambda: jax.block_until_ready(compiled_step(parameters, batch)),
        compiles=True,
    )


def _model(workload: Workload) -> tuple[Any, dict[str, Any]]:
    shape, emissions = workload.shape, workload.start.emissions
    n, size, dimension = shape.n_states, shape.n_components, shape.dimension
    if isinstance(emissions, Categorical):
        return models.CategoricalHMM(n, 1, dimension), {"probs": emissions.probabilities[:, None]}
    means, deviations = emissions.means, np.sqrt(emissions.variances)
    if emissions.is_full:
        covariances = emissions.covariances
        return models.GaussianHMM(n, dimension), {"means": means, "covariances": covariances}
    if size == 1:
        return models.DiagonalGaussianHMM(n, dimension), {"means": means, "scale_diags": deviations}
    return models.DiagonalGaussianMixtureHMM(n, size, dimension), {
        "weights": emissions.weights.reshape(n, size),
        "means": means.reshape(n, size, dimension),
        "scale_diags": deviations.reshape(n, size, dimension),
    }
