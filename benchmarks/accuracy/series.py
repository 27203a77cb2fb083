"""Series that are not speech: how often training finds the best known model."""

import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy.corpora import public_data, read_file
from benchmarks.page import table
from trellis_hmm.core import HMM
from trellis_hmm.core.base.arrays import Values

SEEDS = 20
NEAR = 0.1  # nats; some of the known values have one decimal


class Case(NamedTuple):
    file: str
    states: int
    best: float  # the log-likelihood
    roles: Mapping[str, Any] = {}  # of the table's columns
    options: Mapping[str, Any] = {}  # as a recipe takes them
    is_stationary: bool = False  # `best` is from the stationary distribution, not a free start


_POISSON, _WAITING = {"emissions": "poisson"}, {"features": ["waiting"]}
CASES = [
    Case("earthquakes.csv", 2, -341.8787, options=_POISSON),
    Case("earthquakes.csv", 3, -328.5275, options=_POISSON),
    Case("geyser.csv", 2, -1092.40, _WAITING),
    Case("geyser.csv", 3, -1050.33, _WAITING),
    Case("geyser.csv", 4, -1037.76, _WAITING),
    Case("fedfunds.csv", 2, -508.636, options={"covariance": "tied"}, is_stationary=True),
    Case("elk.csv", 2, -1892.974, options={"emissions": ["gamma", "von-mises"]}),
    Case("occupancy_train.txt", 2, -72348.43, {"state": "Occupancy"}),
    Case("occupancy_test.txt", 2, -91423.09, {"state": "Occupancy"}),
    Case("NC_005816.fna", 1, -13265.0),
    Case("NC_005816.fna", 2, -13209.56),
    Case("casino.csv", 1, -8775.4),
    Case("casino.csv", 2, -8690.6),
    Case("off_standby_on.csv", 3, -6061.12),
]


def read(folder: Path, case: Case) -> list[Values]:
    """Just the values: any known states are left behind."""
    return [np.asarray(e.content) for e in read_file(folder / "series" / case.file, **case.roles)]


def estimators(case: Case, seed: int) -> list[HMM]:
    """The preset `regimes`, and the estimator's defaults."""
    recipe = {"preset": "regimes", "states": case.states, **case.options}
    parameters = {k.replace("covariance", "covariance_type"): v for k, v in case.options.items()}
    return [
        HMM(recipe=recipe, random_state=seed),
        HMM(case.states, random_state=seed, **parameters),
    ]


def log_likelihood(case: Case, hmm: HMM, data: list[Values]) -> float:
    if not case.is_stationary:
        return hmm.score(data)
    given = {"means": hmm.means_, "covars": hmm.covars_}
    return HMM.from_parameters(hmm.get_stationary_distribution(), hmm.transmat_, **given).score(
        data
    )


def series() -> str:
    warnings.simplefilter("ignore")
    rows = [_row(case, read(public_data(), case)) for case in CASES]
    header = ["Series", "Emissions", "States", "Best known", "Median found"]
    return table([*header, "`regimes`", "`HMM`", "Seconds"], rows)


def _row(case: Case, data: list[Values]) -> list[object]:
    began = time.process_time()
    fitted = [[hmm.fit(data) for hmm in estimators(case, seed)] for seed in range(SEEDS)]
    seconds = (time.process_time() - began) / (2 * SEEDS)
    found = np.array([[log_likelihood(case, hmm, data) for hmm in pair] for pair in fitted])
    reached = [f"{count} of {SEEDS}" for count in (found > case.best - NEAR).sum(axis=0)]
    usual = "categorical" if data[0].ndim == 1 else "gaussian"
    families = np.atleast_1d(case.options.get("emissions", usual)).tolist()
    emissions = ", ".join([*families, *filter(None, [case.options.get("covariance")])])
    scores = f"{case.best:.2f}", f"{np.median(found):.2f}"
    return [case.file, emissions, case.states, *scores, *reached, f"{seconds:.1f}"]
