"""The best known models of the public series. The benchmark tries twenty seeds."""

import pytest

from benchmarks.accuracy.series import CASES, NEAR, estimators, read


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.file}-{case.states}")
def test_the_defaults_reach_the_best_known_model(case, public_data):
    data = read(public_data / "series" / case.file, case.columns)
    for hmm in estimators(case, seed=0):
        assert hmm.fit(data).score(data) == pytest.approx(case.best, abs=NEAR)
        assert hmm.converged_
