"""The two matrix products that any trainer of the reference work needs, and the gain of threads."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.speed.measuring import Row, duration, fastest, in_turns, rounded
from benchmarks.speed.ours import Job
from benchmarks.speed.workloads import SHAPES, generate
from trellis_hmm.core.base.threads import set_threads, thread_count


def product_seconds(n_threads: int) -> float:
    """The better of BLAS's own threads, and a part of the frames for each of ours."""
    shape, random = SHAPES["reference"], np.random.default_rng(0)
    n_terms, n_gaussians = 2 * shape.dimension + 1, shape.n_states * shape.n_components
    monomials = random.random((shape.n_sequences * shape.length, n_terms), np.float32)
    coefficients = random.random((n_terms, n_gaussians), np.float32)
    scores = monomials @ coefficients

    def multiply(rows: slice) -> object:
        return np.matmul(monomials[rows], coefficients, out=scores[rows]).T @ monomials[rows]

    size = -(-len(scores) // n_threads)
    parts = [slice(start, start + size) for start in range(0, len(scores), size)]
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(n_threads) as pool:
        by_parts = fastest(lambda: list(pool.map(multiply, parts)), budget=1)
    with threadpool_limits(n_threads, "blas"):
        return min(by_parts, fastest(lambda: multiply(slice(None)), budget=1))


def threads() -> list[Row]:
    job, before = Job({"only": generate(SHAPES["reference"])}), thread_count()

    def iteration_seconds(n_threads: int) -> float:
        set_threads(n_threads)
        return job.seconds_per_iteration()

    measures = [
        partial(measure, n) for measure in (iteration_seconds, product_seconds) for n in (1, 2)
    ]
    times = in_turns(*measures)
    ours, bare = times[:2], times[2:]
    set_threads(before)
    figures = "; ".join(
        f"{name} {duration(one)} → {duration(two)} ({rounded(one / two)}×)"
        for name, (one, two) in {"Trellis": ours, "the products": bare}.items()
    )
    share = (ours[0] / ours[1]) / (bare[0] / bare[1])
    return [Row("Two threads against one", figures, share, "{}× their speed-up", at_least=0.9)]
