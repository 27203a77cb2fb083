"""Prints the accuracy table of docs/emotion.md. Name presets to run only their rows."""

import sys

import corpora

from trellis_hmm.core.evaluation.evaluate import evaluate_recipes
from trellis_hmm.core.evaluation.protocols import BySpeakers

FOLDS = {"emodb4": 10, "ravdess12": 4}
ROWS = [
    ("bw", False),
    ("emotion", False),
    ("emotion", True),
    ("emotion-neural", False),
    ("emotion-neural", True),
]


def main(presets: list[str]) -> None:
    sources = {name: corpora.source(name) for name in FOLDS}
    print("| Preset |", " | ".join(f"{name}, {n} folds" for name, n in FOLDS.items()), "|")
    print("|---" * (1 + len(FOLDS)) + "|")
    for preset, per_speaker in ROWS:
        if presets and preset not in presets:
            continue
        cells = [f"`{preset}`" + ", with `per_speaker`" * per_speaker]
        for name, source in sources.items():
            protocol = BySpeakers(kind="speakers", folds=FOLDS[name])
            [found] = evaluate_recipes([preset], protocol, source, per_speaker=per_speaker).results
            low, high = found.uar_interval
            cells.append(f"{100 * found.uar:.1f} ({100 * low:.1f} to {100 * high:.1f})")
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
