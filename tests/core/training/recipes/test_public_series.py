"""The best known models of the public series. The benchmark tries twenty seeds."""

import numpy as np
import pytest

from benchmarks.accuracy.sensors import RECIPES, gun_point, results
from benchmarks.accuracy.series import CASES, NEAR, estimators, log_likelihood, read

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def fitted(public_data, file):
    [case] = [case for case in CASES if case.file == file]
    return estimators(case, seed=0)[0].fit(read(public_data, case))


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.file}-{case.states}")
def test_the_defaults_reach_the_best_known_model(case, public_data):
    data = read(public_data, case)
    for hmm in estimators(case, seed=0):
        assert log_likelihood(case, hmm.fit(data), data) == pytest.approx(case.best, abs=NEAR)
        assert hmm.converged_


def test_an_appliance_is_off_on_standby_or_on(public_data):
    hmm = fitted(public_data, "off_standby_on.csv")
    np.testing.assert_allclose(hmm.means_[:, 0], [0, 5, 2000], atol=0.1)
    np.testing.assert_allclose(np.sqrt(hmm.covars_[:, 0]), [0.5, 0.5, 20], rtol=0.05)


def test_the_federal_funds_rate_is_low_or_high(public_data):
    hmm = fitted(public_data, "fedfunds.csv")
    np.testing.assert_allclose(hmm.means_[:, 0], [3.709, 9.557], atol=0.005)
    np.testing.assert_allclose(np.sqrt(hmm.covars_), 2.108, atol=0.002)


def test_an_elk_grazes_or_travels(public_data):
    steps = fitted(public_data, "elk.csv").emission_parameters_
    means = steps["0.shapes"] * steps["0.scales"]
    np.testing.assert_allclose(means[:, 0], [0.374, 3.247], atol=0.002)


def test_deltas_tell_a_gun_from_a_finger():
    plain, with_deltas = results([RECIPES[0], RECIPES[2]], gun_point())
    assert plain.accuracy < 0.85 and with_deltas.accuracy > 0.94
