"""Seeded data and starting parameters, the same for every library."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions

# Two means lie about this many standard deviations apart, so Gaussians overlap heavily.
# Well separated ones would give sparse posteriors, which only Trellis gains from.
_DISTANCE = 2.8


@dataclass(frozen=True)
class Shape:
    title: str
    n_states: int
    n_components: int
    dimension: int  # or the number of symbols
    n_sequences: int = 160
    length: int = 300
    is_ergodic: bool = False
    kind: Literal["diag", "full", "discrete"] = "diag"


SHAPES = {
    "reference": Shape("Reference work", 10, 8, 63),
    "tiny": Shape("3 states × 1 Gaussian × 2 dimensions", 3, 1, 2, is_ergodic=True),
    "ergodic": Shape("50 ergodic states", 50, 1, 13, is_ergodic=True),
    "full": Shape("Full covariance", 10, 1, 39, kind="full"),
    "discrete": Shape("Discrete", 10, 1, 32, is_ergodic=True, kind="discrete"),
    "short": Shape("10,000 short sequences", 5, 1, 13, n_sequences=10_000, length=20),
    "long": Shape("One sequence of a million frames", 5, 1, 13, 1, 1_000_000, is_ergodic=True),
}


class Workload(NamedTuple):
    shape: Shape
    start: Hmm  # near the model that made the data
    values: Values  # (sequences, length, dimension) float32, or (sequences, length) symbols


def generate(shape: Shape, seed: int = 0) -> Workload:
    random = np.random.default_rng(seed)
    chain, states = _paths(shape, random)
    n, size, dimension = shape.n_states, shape.n_components, shape.dimension
    if shape.kind == "discrete":
        tables = random.dirichlet(np.full(dimension, 2.0), n)
        symbols = (random.random((*states.shape, 1)) > tables.cumsum(axis=1)[states, :-1]).sum(2)
        return Workload(shape, Hmm(chain, Categorical(0.8 * tables + 0.2 / dimension)), symbols)

    spread = _DISTANCE / np.sqrt(2 * dimension)
    means = random.normal(0, spread, (n * size, dimension))
    frames = random.standard_normal((*states.shape, dimension), np.float32)
    frames += means.astype(np.float32)[states * size + random.integers(0, size, states.shape)]
    covariance: Floats = np.ones(dimension)
    if shape.kind == "full":
        mixing = np.eye(dimension) + random.normal(0, 0.3 / np.sqrt(dimension), (dimension,) * 2)
        frames, means = (frames @ mixing).astype(np.float32), means @ mixing
        covariance = mixing.T @ mixing
    mixtures = GaussianMixtures(
        np.arange(n + 1) * size,
        np.full(n * size, 1 / size),
        means + random.normal(0, spread / 3, means.shape),
        np.array([covariance] * (n * size)),
    )
    return Workload(shape, Hmm(chain, mixtures), frames)


def with_exit(hmm: Hmm) -> Hmm:
    """The same left-right model, which must now end in its last state."""
    transitions, exits = hmm.transitions.matrix.copy(), np.zeros(hmm.n_states)
    transitions[-1, -1], exits[-1] = transitions[0, :2]
    return replace(hmm, transitions=Transitions(hmm.transitions.start, transitions, exits))


def _paths(shape: Shape, random: np.random.Generator) -> tuple[Transitions, Ints]:
    n, size = shape.n_states, (shape.n_sequences, shape.length)
    if shape.is_ergodic:
        # One frame in five draws a new state, from all alike.
        last_jump = np.maximum.accumulate((random.random(size) < 0.2) * np.arange(size[1]), axis=1)
        states = np.take_along_axis(random.integers(0, n, size), last_jump, axis=1)
        return Transitions(np.full(n, 1 / n), 0.8 * np.eye(n) + 0.2 / n), states
    leave = n / shape.length
    transitions = (1 - leave) * np.eye(n) + leave * np.eye(n, k=1)
    transitions[-1, -1] = 1
    steps = np.zeros(size, np.int64)
    np.put_along_axis(steps[:, 1:], random.random(steps[:, 1:].shape).argsort()[:, : n - 1], 1, 1)
    return Transitions(np.eye(n)[0], transitions), steps.cumsum(axis=1)
