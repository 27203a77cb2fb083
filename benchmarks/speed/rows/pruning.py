"""Windowing and beta pruning, on a chain as long as that of a transcribed utterance."""

import math
from unittest.mock import patch

from benchmarks.speed.measuring import Row, duration, fastest
from benchmarks.speed.workloads import Shape, generate, with_exit
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm import graph
from trellis_hmm.core.hmm.aligner import e_step

_CHAIN = Shape("1,000 states", 1000, 1, 39, n_sequences=8, length=3000)
_BEAM = 200


def pruning() -> list[Row]:
    workload = generate(_CHAIN)
    hmm, sequences = with_exit(workload.start), Sequences.pack(workload.values)

    def measure(beam: float) -> tuple[float, float]:
        total = e_step(hmm, sequences, beam=beam).total
        return fastest(lambda: e_step(hmm, sequences, beam=beam)), total

    with patch.object(graph, "LONG_GRAPH_DEPTH", math.inf):
        plain, exact = measure(math.inf)
    rows = []
    for name, beam in [("Windowing, infinite beam", math.inf), (f"… and a beam of {_BEAM}", _BEAM)]:
        seconds, total = measure(beam)
        figures = (
            f"{duration(seconds)}; every cell {duration(plain)}; "
            f"log-likelihoods differ by {abs(total / exact - 1):.0e}"
        )
        rows.append(Row(name, figures, plain / seconds, "{}× as fast", at_least=1))
    return rows
