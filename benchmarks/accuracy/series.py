"""Series that are not speech: how often training finds the best known model."""

import os
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.page import table
from trellis_hmm.core import HMM
from trellis_hmm.core.base.arrays import Values

SEEDS = 20
NEAR = 0.1  # nats; some of the known values have one decimal


class Case(NamedTuple):
    file: str
    columns: tuple[str, ...]  # none for symbols
    states: int
    best: float  # the log-likelihood, with a free start vector
    options: Mapping[str, Any] = {}  # that a recipe and `HMM` both take


CASES = [
    Case("geyser.csv", ("waiting",), 2, -1092.40),
    Case("geyser.csv", ("waiting",), 3, -1050.33),
    Case("geyser.csv", ("waiting",), 4, -1037.76),
    Case("NC_005816.fna", (), 2, -13209.56),
    Case("casino.csv", (), 2, -8690.6),
    Case("off_standby_on.csv", ("watts",), 3, -6061.12),
]


def read(path: Path, columns: tuple[str, ...]) -> list[Values]:
    if path.suffix == ".fna":
        letters = "".join(path.read_text().splitlines()[1:])
        return [np.array(["ACGT".index(letter) for letter in letters])]
    rows = np.genfromtxt(path, delimiter=",", names=True)
    if not columns:
        return [rows["symbol"].astype(np.int64)]
    return [np.column_stack([rows[name] for name in columns])]


def estimators(case: Case, seed: int) -> list[HMM]:
    """The preset `regimes`, and the estimator's defaults."""
    recipe = {"preset": "regimes", "states": case.states, **case.options}
    return [
        HMM(recipe=recipe, random_state=seed),
        HMM(case.states, random_state=seed, **case.options),
    ]


def series() -> str:
    if not (folder := os.environ.get("TRELLIS_PUBLIC_DATA")):
        raise SystemExit("set TRELLIS_PUBLIC_DATA to the folder that holds the public corpora")
    warnings.simplefilter("ignore")
    rows = [_row(case, read(Path(folder, "series", case.file), case.columns)) for case in CASES]
    header = ["Series", "States", "Best known", "Median found", "`regimes`", "`HMM`", "Seconds"]
    return table(header, rows)


def _row(case: Case, data: list[Values]) -> list[object]:
    began = time.process_time()
    found = np.array(
        [[hmm.fit(data).score(data) for hmm in estimators(case, seed)] for seed in range(SEEDS)]
    )
    seconds = (time.process_time() - began) / found.size
    reached = [f"{count} of {SEEDS}" for count in (found > case.best - NEAR).sum(axis=0)]
    return [
        case.file,
        case.states,
        case.best,
        f"{np.median(found):.2f}",
        *reached,
        f"{seconds:.1f}",
    ]
