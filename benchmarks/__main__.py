"""Runs benchmarks by name, and rewrites their tables in docs/benchmarks.md."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from benchmarks.accuracy import (
    an4,
    connected,
    emotion,
    large_vocabulary,
    long_alignment,
    occupancy,
    sensors,
    series,
    speakers,
    starter,
    trainers,
    word_edges,
)
from benchmarks.page import publish
from benchmarks.service import faults, pages, recovery, tables, uploads, workers

BENCHMARKS = {
    measure.__name__: measure
    for measure in (
        *(trainers.presets, trainers.against_bw, trainers.boosting, trainers.bml, trainers.ebw),
        *(emotion.emotion, starter.starter),
        *(speakers.adaptation, speakers.verification, speakers.metrics),
        *(series.series, occupancy.occupancy, sensors.sensors),
        *(an4.an4, large_vocabulary.large_vocabulary, connected.digits, connected.dictation),
        *(word_edges.word_edges, long_alignment.long_alignment),
        *(workers.workers, recovery.recovery, faults.faults),
        *(uploads.uploads, tables.tables, pages.pages),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    parser.add_argument("--print-only", action="store_true", help="leave the docs as they are")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in BENCHMARKS]:
        parser.error(f"no benchmark is called {unknown[0]!r}; choose from {', '.join(BENCHMARKS)}")
    for name in arguments.names or BENCHMARKS:
        # A new process, so that none inherits another's threads or peak memory.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            figures = pool.submit(BENCHMARKS[name]).result()
        print(f"{name}\n\n{figures}\n", flush=True)
        if not arguments.print_only:
            publish(name, figures)


if __name__ == "__main__":
    main()
