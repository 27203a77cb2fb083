"""The other trainers against their baselines, on data of the reference shape."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.speed.measuring import Row, duration, fastest, in_turns
from benchmarks.speed.ours import Job
from benchmarks.speed.workloads import SHAPES, generate
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures, as_mixtures
from trellis_hmm.core.training.steps.boosting import Boosting

_N_LABELS = 4


def trainers() -> list[Row]:
    workload = generate(SHAPES["reference"])
    job = Job({"only": workload})
    n, mixtures = workload.shape.n_states, as_mixtures(workload.start.emissions)
    means = mixtures.means.reshape(n, -1, mixtures.width).mean(axis=1)
    one_each = GaussianMixtures(np.arange(n + 1), np.ones(n), means, np.ones(means.shape))
    single = replace(workload.start, emissions=one_each)
    growing = Job({"only": workload._replace(start=single)})
    steps = [{"method": method, "components": 8} for method in ("bml", "split")]
    bml, split = in_turns(*(partial(fastest, partial(growing.run, step)) for step in steps))
    rounds = Boosting().rounds

    # Labels that share one source, so that each competes for every sequence.
    parts = {
        str(i): workload._replace(values=workload.values[i::_N_LABELS]) for i in range(_N_LABELS)
    }
    plain, boosting, ebw = in_turns(
        job.seconds_per_iteration,
        partial(job.seconds_per_iteration, "boosting", 5),
        partial(Job(parts).seconds_per_iteration, "ebw", 8),
    )
    baseline = f"Baum-Welch {duration(plain)}"
    return [
        Row(
            "BML to 8 Gaussians",
            f"BML {duration(bml)}; splitting {duration(split)}",
            bml / split,
            "{}× the time",
            at_most=2,
        ),
        Row(
            f"One boosting iteration of {rounds} rounds",
            f"boosting {duration(boosting)}; {baseline}",
            boosting / rounds / plain,
            "{}× the time per round",
            at_most=2,
        ),
        Row(
            f"One EBW iteration over {_N_LABELS} labels",
            f"EBW {duration(ebw)}; {baseline}",
            ebw / _N_LABELS / plain,
            "{}× the time per label",
            at_most=1.5,
        ),
    ]
