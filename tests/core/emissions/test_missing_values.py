"""Missing values add nothing to a score, and count in no statistic."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from support.random_models import random_hmm
from support.training import STEPS, accuracy, assert_sound, mapped, ramps, trained

from trellis_hmm.core import HMM
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import best_paths, e_step, log_likelihoods
from trellis_hmm.core.metrics.constants import MetricConstants
from trellis_hmm.core.metrics.steepness import frame_scores
from trellis_hmm.core.model.model import check_values


def holed(frames, share=0.25, seed=0):
    """Single cells, and the whole of frame 2."""
    frames = np.where(np.random.default_rng(seed).random(frames.shape) < share, np.nan, frames)
    frames[2] = np.nan
    return frames


def marginal(mixture, frame):
    if not (seen := ~np.isnan(frame)).any():
        return 0.0
    matrices = [c if c.ndim == 2 else np.diag(c) for c in mixture.covariances]
    logs = [
        multivariate_normal(mean[seen], matrix[np.ix_(seen, seen)]).logpdf(frame[seen])
        for mean, matrix in zip(mixture.means, matrices, strict=True)
    ]
    return logsumexp(logs, b=mixture.weights)


@pytest.mark.parametrize("dimension", [1, 3, 9])
@pytest.mark.parametrize("kind", ["diag", "full"])
def test_scores_agree_with_a_sum_over_every_path(kind, dimension):
    hmm = random_hmm(kind, dimension=dimension)
    frames = holed(np.random.default_rng(1).normal(size=(6, dimension)))
    frames[4] = 0.5
    table = np.array([[marginal(state, x) for state in hmm.emissions.states()] for x in frames])
    paths, chain = np.array(list(product(range(3), repeat=6))), hmm.transitions
    with np.errstate(divide="ignore"):
        logs = np.log(chain.start[paths[:, 0]] * chain.matrix[paths[:, :-1], paths[:, 1:]].prod(1))
    logs += table[np.arange(6), paths].sum(axis=1)
    sequences = Sequences.pack([frames])
    assert log_likelihoods(hmm, sequences)[0] == pytest.approx(logsumexp(logs), rel=1e-6)
    assert best_paths(hmm, sequences)[0].states.tolist() == paths[logs.argmax()].tolist()


@pytest.mark.parametrize("kind", ["diag", "full"])
def test_the_statistics_are_the_gradient_of_the_likelihood(kind):
    hmm, random = random_hmm(kind), np.random.default_rng(2)
    sequences = Sequences.pack([holed(random.normal(size=(n, 3))) for n in (40, 9)], [1, 2.5])
    mixtures, found = hmm.emissions, e_step(hmm, sequences).emissions
    covariance, second = mixtures.covariances[1], found.second[1]
    precision = np.linalg.inv(covariance if kind == "full" else np.diag(covariance))
    second = second if kind == "full" else np.diag(second)
    by_covariance = (precision @ second @ precision - found.occupancy[1] * precision) / 2
    gradients = {"means": precision @ found.first[1]}
    gradients["covariances"] = by_covariance if kind == "full" else by_covariance.diagonal()
    for name, gradient in gradients.items():
        step = np.zeros(getattr(mixtures, name).shape)
        step[1] = 1e-6 * random.normal(size=gradient.shape)
        step[1] += step[1].T
        ends = (replace(mixtures, **{name: getattr(mixtures, name) + s}) for s in (step, -step))
        above, below = (e_step(hmm.with_emissions(end), sequences).total for end in ends)
        assert (above - below) / 2 == pytest.approx((gradient * step[1]).sum(), rel=1e-4)


def test_a_sparse_column_gets_the_moments_of_its_values():
    frames = holed(np.random.default_rng(0).normal(50, 3, (5000, 2)), share=[0.0, 0.97])
    mixture = trained({"a": [frames]}, "bw", states=1).model.emissions
    np.testing.assert_allclose(mixture.means[0], np.nanmean(frames, axis=0))
    np.testing.assert_allclose(mixture.covariances[0], np.nanvar(frames, axis=0))


def test_a_spherical_variance_counts_each_value_that_was_seen_once():
    frames = holed(np.random.default_rng(0).normal(0, [1, 5], (500, 2)), share=[0.0, 0.8])
    model = HMM(1, covariance_type="spherical", tol=1e-12).fit(frames)
    residuals = frames - np.nanmean(frames, axis=0)
    np.testing.assert_allclose(model.covars_, np.nanmean(residuals**2), rtol=1e-4)


def test_a_missing_symbol_is_summed_over():
    rolls = np.random.default_rng(0).integers(3, size=60)
    model = HMM(2, n_symbols=3).fit([rolls])
    total = logsumexp([model.score([[0, 1, symbol, 2]]) for symbol in range(3)])
    assert model.score([[0, 1, None, 2]]) == pytest.approx(total)
    fitted = HMM(1, n_symbols=2).fit([[0, None, None, 1, 1, 1]])
    assert np.exp(fitted.score([[1]])) == pytest.approx(0.75, abs=0.01)


TRANSFORMS = ("cmvn", "lda", "mllt")


@pytest.mark.parametrize("step", TRANSFORMS)
def test_a_step_that_changes_the_features_refuses_them(step):
    with pytest.raises(InvalidInput, match=f"is missing, but the step {step} takes no missing"):
        trained(mapped(holed, ramps(n=8, gap=2)), step)


@pytest.mark.parametrize("covariance", ["diag", "full"])
@pytest.mark.parametrize("step", [name for name in STEPS if name not in TRANSFORMS])
def test_every_trainer_learns_despite_them(step, covariance):
    data = mapped(holed, ramps(n=8, gap=2))
    model = trained(data, step, covariance=covariance).model
    assert_sound(model, data)
    assert accuracy(model, mapped(holed, ramps(gap=2, seed=1))) == 1


def test_what_needs_complete_frames_says_so():
    data = mapped(holed, ramps())
    for step in ("cmvn", {"method": "fisher"}):
        with pytest.raises(InvalidInput, match=r"'a0': frame 1, column 0 is missing, but the step"):
            trained(data, *(["cmvn", "bw"] if step == "cmvn" else ["bw", step]))
    model, frames = trained(ramps(), "cmvn", "bw").model, data["a"][0]
    with pytest.raises(InvalidInput, match="feature transform takes no missing values"):
        check_values(model, frames, "x")
    with pytest.raises(InvalidInput, match="the metric gradient-ebw takes no missing values"):
        frame_scores(model.emissions, frames, "gradient-ebw", MetricConstants())
    with pytest.raises(InvalidInput, match="label 'b' has no value at all in column 1"):
        trained(data | {"b": [frames * [1, np.nan]]}, "bw")


def test_masks_nulls_and_nan_are_the_same():
    frames = holed(np.random.default_rng(0).normal(size=(30, 2)))
    masked = np.ma.masked_equal(np.nan_to_num(frames, nan=-999), -999)
    listed = [None if t == 2 else row for t, row in enumerate(masked.tolist())]
    forms = masked, [masked], masked[None], [list(masked)], [listed]
    for X in (*forms, pd.DataFrame(frames).convert_dtypes()):
        np.testing.assert_allclose(HMM(1).fit(X).means_[0], np.nanmean(frames, axis=0))
