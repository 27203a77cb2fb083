"""Prints the table. A run of every row with every peer also writes it into docs/benchmarks.md."""

import argparse
from collections.abc import Callable
from functools import partial

from benchmarks.page import line, table
from benchmarks.speed import report
from benchmarks.speed.measuring import Row
from benchmarks.speed.peers.contest import PEERS
from benchmarks.speed.rows.against_peers import compare
from benchmarks.speed.rows.products import threads
from benchmarks.speed.rows.pruning import embedded, pruning
from benchmarks.speed.rows.scale import scale
from benchmarks.speed.rows.service import service
from benchmarks.speed.rows.trainers import trainers
from benchmarks.speed.workloads import SHAPES
from trellis_hmm.core.warm_up import warm_up


def main() -> None:
    measures: dict[str, Callable[[], list[Row]]] = {
        measure.__name__: measure
        for measure in (threads, trainers, pruning, embedded, scale, service)
    }
    names = [*SHAPES, *measures]
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.rows if name not in names]:
        parser.error(f"no row is called {unknown[0]!r}; choose from {', '.join(names)}")
    measures |= {name: partial(compare, name, arguments.peers) for name in SHAPES}

    warm_up()
    print(table(report.HEADER, []))
    rows: list[Row] = []
    for name in arguments.rows or names:
        for row in measures[name]():
            print(line(report.cells(row)), flush=True)
            rows.append(row)
    if not arguments.rows and arguments.peers == PEERS:
        report.publish(rows)


if __name__ == "__main__":
    main()
