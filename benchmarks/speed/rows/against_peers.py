"""Trellis beside the other libraries."""

from collections.abc import Sequence

from benchmarks.speed.measuring import Row, duration, fastest, in_turns
from benchmarks.speed.ours import Job
from benchmarks.speed.peers.contest import Outcome, contest
from benchmarks.speed.rows.products import product_seconds
from benchmarks.speed.workloads import SHAPES, generate
from trellis_hmm.core.base.threads import thread_count
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm.aligner import log_likelihoods

AGREEMENT = 1e-5  # relative


def compare(name: str, peers: Sequence[str]) -> list[Row]:
    workload = generate(SHAPES[name])
    job, sequences = Job({"only": workload}), Sequences.pack(workload.values)
    total = job.run({"method": "bw", "iterations": 1}).report.history[0].objective
    ours = job.seconds_per_iteration()
    outcomes = {peer: contest(peer, name) for peer in peers}
    title = workload.shape.title
    if name != "reference":
        return [_row(title, "iterate", ours, outcomes, total, 1)]

    rows = [_row(f"{title}, one iteration", "iterate", ours, outcomes, total, 25)]
    if "hmmlearn" in outcomes and (theirs := outcomes["hmmlearn"].seconds.get("iterate")):
        figures = f"Trellis {duration(ours)}; hmmlearn {duration(theirs)}"
        rows.append(Row("… against hmmlearn", figures, theirs / ours, "{}× as fast", at_least=50))
    ours, bare = in_turns(job.seconds_per_iteration, lambda: product_seconds(thread_count()))
    figures = f"Trellis {duration(ours)}; the two products {duration(bare)}"
    rows.append(Row("… against the products", figures, ours / bare, "{}× the time", at_most=2))
    scoring = fastest(lambda: log_likelihoods(workload.start, sequences))
    return [*rows, _row(f"{title}, scoring", "score", scoring, outcomes, total, 10)]


def _row(
    measure: str, task: str, ours: float, outcomes: dict[str, Outcome], total: float, target: float
) -> Row:
    seconds, figures = {}, [f"Trellis {duration(ours)}"]
    for peer, outcome in outcomes.items():
        if task not in outcome.seconds:
            figures.append(f"{peer} {outcome.excuse}")
            continue
        seconds[peer] = outcome.seconds[task]
        gaps = [abs(theirs / total - 1) for theirs in outcome.log_likelihoods]
        remarks = [f" (log-likelihood off by {gap:.0e})" for gap in gaps if not gap <= AGREEMENT]
        remarks = remarks[:1] + [f" (another setting {outcome.excuse})"] * bool(outcome.excuse)
        figures.append(f"{peer} {duration(seconds[peer])}{''.join(remarks)}")
    if not seconds:
        return Row(measure, "; ".join(figures), float("nan"), "no peer finished", target)
    best = min(seconds, key=seconds.__getitem__)
    ratio, meaning = seconds[best] / ours, f"{{}}× as fast as {best}"
    if len(seconds) < len(outcomes):
        meaning += ", the best of those that finished"
    return Row(
        measure, "; ".join(figures), ratio, meaning, target, None, {"Trellis": ours} | seconds
    )
