"""One hidden Markov model as an estimator."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from trellis_hmm.core.answers.inputs import features_of, prepare
from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.base.limits import UNLIMITED
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.estimators.base import Estimator, Seed, seed_of
from trellis_hmm.core.estimators.inputs import add_states, read_list_or_stack
from trellis_hmm.core.estimators.parameters import (
    by_state,
    emissions_from,
    floats,
    mixtures_from,
    read_only,
)
from trellis_hmm.core.estimators.recipes import Trainer
from trellis_hmm.core.hmm.aligner import align, log_likelihoods
from trellis_hmm.core.hmm.filtering import durations, filtered, forecast, stationary
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.sampling import draw
from trellis_hmm.core.hmm.tables import backward, forward, posteriors
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.model.model import UNLABELLED, Model

_DEFAULT_STATES = 5


class HMM(Estimator):
    """An HMM over frames (Gaussian mixtures) or symbols (tables), unless `emissions` says more.

    `X` is a list of sequences, or one stacked array with optional `lengths`. What comes back
    for each frame has the same form: a list of arrays, or one stacked array.
    """

    def __init__(
        self,
        n_states: int | Sequence[int] = _DEFAULT_STATES,
        *,
        n_mix: int = 1,
        covariance_type: Literal["diag", "full", "tied", "spherical"] = "diag",
        emissions: str | Sequence[str] | None = None,
        topology: str | ArrayLike | Mapping[str, ArrayLike] = "ergodic",
        trainer: Trainer = "bw",
        n_iter: int = 100,
        tol: float = 1e-4,
        n_init: int = 1,
        n_symbols: int | None = None,
        pseudo_count: float = 0.0,
        variance_floor: float | Mapping[str, Any] | None = None,
        state_names: Sequence[str] | None = None,
        fixed: Sequence[str] = (),
        transition_prior: Mapping[str, Any] | None = None,
        emission_prior: Mapping[str, Any] | None = None,
        recipe: str | Mapping[str, Any] | None = None,
        warm_start: bool = False,
        random_state: Seed = 0,
    ) -> None:
        self.n_states = n_states
        self.n_mix = n_mix
        self.covariance_type = covariance_type
        self.emissions = emissions
        self.topology = topology
        self.trainer = trainer
        self.n_iter = n_iter
        self.tol = tol
        self.n_init = n_init
        self.n_symbols = n_symbols
        self.pseudo_count = pseudo_count
        self.variance_floor = variance_floor
        self.state_names = state_names
        self.fixed = fixed
        self.transition_prior = transition_prior
        self.emission_prior = emission_prior
        self.recipe = recipe
        self.warm_start = warm_start
        self.random_state = random_state

    @classmethod
    def from_parameters(
        cls,
        startprob: ArrayLike,
        transmat: ArrayLike,
        *,
        means: ArrayLike | None = None,
        covars: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        emissionprob: ArrayLike | None = None,
        emissions: str | Sequence[str] | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
    ) -> Self:
        """A fitted HMM from `means` and `covars` (and `weights`), or from `emissionprob`.

        Other `emissions` take `parameters`, in the form of `emission_parameters_`.
        """
        densities: Emissions
        if emissions is not None or parameters is not None:
            usual = (means, covars, weights, emissionprob)
            if emissions is None or parameters is None or any(x is not None for x in usual):
                raise InvalidInput("give emissions and parameters together, and no other emissions")
            densities = emissions_from(emissions, parameters, len(floats(startprob, "startprob")))
        elif emissionprob is None and means is not None and covars is not None:
            densities = mixtures_from(means, covars, weights)
        elif emissionprob is not None and means is None and covars is None and weights is None:
            densities = Categorical(np.atleast_2d(floats(emissionprob, "emissionprob")))
        else:
            raise InvalidInput("give either means and covars, or emissionprob")
        hmm = Hmm(
            Transitions(floats(startprob, "startprob"), floats(transmat, "transmat")), densities
        )
        hmm.check("the parameters", UNLIMITED)
        return cls._around(Model({UNLABELLED: hmm}, {UNLABELLED: 1.0}), {})

    def fit(
        self,
        X: Any,
        lengths: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        states: Any = None,
    ) -> Self:
        """`sample_weight` has one value for each sequence.

        `states` has each frame's known state or None, stacked or in lists as `X` is.
        """
        data = read_list_or_stack(
            X, lengths, as_discrete=self._trains_on_symbols(), model=self._base
        )
        if states is None:
            self._train(data.examples, sample_weight)
            return self
        recipe = self._recipe().model_copy(update={"known_states": True})
        if self.recipe is None and self.n_states == _DEFAULT_STATES:  # Then the data decides.
            recipe.model_fields_set.discard("states")
        self._train(add_states(data, states), sample_weight, recipe)
        return self

    def score(self, X: Any, lengths: ArrayLike | None = None) -> float:
        """The total log-likelihood, in nats."""
        return float(self.score_sequences(X, lengths).sum())

    def score_sequences(self, X: Any, lengths: ArrayLike | None = None) -> Floats:
        """The log-likelihood of each sequence; -inf where no path fits."""
        return log_likelihoods(self._hmm, self._read(X, lengths)[0])

    def decode(self, X: Any, lengths: ArrayLike | None = None) -> tuple[float, Any]:
        """The best paths' total log-probability, and their states; -1 where no path fits."""
        sequences, is_stacked = self._read(X, lengths)
        states, log_probabilities, *_ = align(self._hmm, sequences)
        paths = states if is_stacked else np.split(states, np.cumsum(sequences.lengths)[:-1])
        return float(log_probabilities.sum()), paths

    def predict(self, X: Any, lengths: ArrayLike | None = None) -> Any:
        """Each frame's state on the best path."""
        return self.decode(X, lengths)[1]

    def predict_proba(self, X: Any, lengths: ArrayLike | None = None) -> Any:
        """Frames × states: each state's posterior probability; all 0 where no path fits."""
        return self._by_frame(posteriors, X, lengths)

    def filter_proba(self, X: Any, lengths: ArrayLike | None = None) -> Any:
        """Frames × states: each state's probability, given the frames so far and no later ones."""
        return self._by_frame(lambda *given: filtered(*given).probabilities, X, lengths)

    def surprise(self, X: Any, lengths: ArrayLike | None = None) -> Any:
        """For each frame, −log p(frame | the frames before it); inf if it is impossible."""
        return self._by_frame(lambda *given: filtered(*given).surprise, X, lengths)

    def forecast(self, X: Any, steps: int = 1) -> tuple[Floats, Floats]:
        """What follows one sequence: probabilities, steps × states; and means, steps × columns."""
        sequences, hmm = self._read(X, None)[0], self._hmm
        if len(sequences) > 1:
            raise InvalidInput(f"a forecast continues one sequence, but X holds {len(sequences):,}")
        if not isinstance(steps, int | np.integer) or steps < 1:
            raise InvalidInput(f"steps must be a whole number from 1, not {steps!r}")
        states = forecast(hmm.transitions, filtered(hmm, sequences[0]).probabilities[-1], steps)
        return states, hmm.emissions.expected(states)

    def get_stationary_distribution(self) -> Floats:
        """Each state's share of the time in the long run."""
        return stationary(self._hmm.transitions)

    def log_forward(self, X: Any, lengths: ArrayLike | None = None) -> Any:
        """Frames × states: log P(frames up to t, state at t)."""
        return self._by_frame(forward, X, lengths)

    def log_backward(self, X: Any, lengths: ArrayLike | None = None) -> Any:
        """Frames × states: log P(frames after t | state at t)."""
        return self._by_frame(backward, X, lengths)

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> tuple[Values, Ints]:
        """One sequence of `n_samples` frames or symbols, and its states. An exit may end it."""
        values, states = draw(self._hmm, n_samples, np.random.default_rng(seed_of(random_state)))
        return np.array(self.alphabet_)[values] if self.alphabet_ else values, states

    def aic(self, X: Any, lengths: ArrayLike | None = None) -> float:
        """Akaike's information criterion; lower is better."""
        return 2 * self._n_parameters - 2 * self.score(X, lengths)

    def bic(self, X: Any, lengths: ArrayLike | None = None) -> float:
        """The Bayesian information criterion; lower is better."""
        sequences, hmm = self._read(X, lengths)[0], self._hmm
        total = float(log_likelihoods(hmm, sequences).sum())
        return self._n_parameters * math.log(sequences.n_frames) - 2 * total

    @property
    def state_names_(self) -> list[str]:
        """A state without a name goes by its number."""
        return self._hmm.shown_names

    @property
    def durations_(self) -> Floats:
        """The mean number of frames in a stay in each state."""
        return durations(self._hmm.transitions)

    @property
    def selection_(self) -> list[dict[str, Any]]:
        """`{states, log_likelihood, bic}` for each number, if `n_states` was a list."""
        return self._recorded("selection")

    @property
    def startprob_(self) -> Floats:
        return read_only(self._hmm.transitions.start)

    @property
    def transmat_(self) -> Floats:
        return read_only(self._hmm.transitions.matrix)

    @property
    def weights_(self) -> Floats:
        """States × components. A state with fewer components ends in zeros."""
        return by_state(self._mixtures, self._mixtures.weights, padding=0)

    @property
    def means_(self) -> Floats:
        """States × components × dimensions, without the middle axis if `n_mix` is 1."""
        emissions = self._hmm.emissions
        if not (emissions.is_mixture or emissions.takes_symbols):
            return read_only(emissions.moments().means)
        return self._per_gaussian(self._mixtures.means)

    @property
    def covars_(self) -> Floats:
        """Variances in the shape of `means_`, or full matrices with one more axis."""
        return self._per_gaussian(self._mixtures.covariances)

    @property
    def emissionprob_(self) -> Floats:
        """States × symbols, or states × columns for Bernoulli and multinomial emissions."""
        return self._parameter("probabilities", "emissionprob_")

    @property
    def lambdas_(self) -> Floats:
        """States × columns: Poisson rates."""
        return self._parameter("rates", "lambdas_")

    @property
    def emission_parameters_(self) -> dict[str, Floats]:
        """By name. With a family for each column, its number comes first: `0.rates`."""
        return {name: read_only(array) for name, array in self._hmm.emissions.arrays().items()}

    def _parameter(self, name: str, attribute: str) -> Floats:
        if name not in (arrays := self.emission_parameters_):
            family = self._hmm.emissions.family
            raise AttributeError(f"this HMM has {family} states, so it has no {attribute}")
        return arrays[name]

    @classmethod
    def _around(cls, model: Model, card: dict[str, Any]) -> Self:
        if len(model.classes) > 1:
            raise InvalidInput(f"the model has {len(model.classes)} labels; use HMMClassifier.load")
        return super()._around(model, card)

    @property
    def _hmm(self) -> Hmm:
        return next(iter(self._fitted().classes.values()))

    @property
    def _n_parameters(self) -> int:
        return self._hmm.n_free_parameters(self._trained_with("fixed") or ())

    @property
    def _mixtures(self) -> GaussianMixtures:
        if not isinstance(emissions := self._hmm.emissions, GaussianMixtures):
            raise AttributeError(
                f"this HMM has {emissions.family} states and no Gaussians; see emission_parameters_"
            )
        return emissions

    def _per_gaussian(self, values: Floats) -> Floats:
        table = by_state(self._mixtures, values, padding=None)
        return table[:, 0] if table.shape[1] == self.n_mix == 1 else table

    def _by_frame(
        self, table_of: Callable[[Hmm, Values], Floats], X: Any, lengths: ArrayLike | None
    ) -> Any:
        sequences, is_stacked = self._read(X, lengths)
        tables = parallel_map(partial(table_of, self._hmm), list(sequences))
        return np.concatenate(tables) if is_stacked else tables

    def _read(self, X: Any, lengths: ArrayLike | None) -> tuple[Sequences, bool]:
        examples, is_stacked = read_list_or_stack(
            X, lengths, as_discrete=self._takes_symbols(), model=self._model
        )
        return features_of(self._model, [prepare(self._model, e) for e in examples]), is_stacked
