"""The best known models of the public series. The benchmark tries twenty seeds."""

import numpy as np
import pytest

from benchmarks.accuracy.series import CASES, NEAR, estimators, read
from trellis_hmm.core import HMM


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.file}-{case.states}")
def test_the_defaults_reach_the_best_known_model(case, public_data):
    data = read(public_data / "series" / case.file, case.columns)
    for hmm in estimators(case, seed=0):
        assert hmm.fit(data).score(data) == pytest.approx(case.best, abs=NEAR)
        assert hmm.converged_


@pytest.mark.slow
def test_an_appliance_is_off_on_standby_or_on(public_data):
    hmm = HMM(3).fit(read(public_data / "series" / "off_standby_on.csv", ("watts",)))
    np.testing.assert_allclose(hmm.means_[:, 0], [0, 5, 2000], atol=0.1)
    np.testing.assert_allclose(np.sqrt(hmm.covars_[:, 0]), [0.5, 0.5, 20], rtol=0.05)
