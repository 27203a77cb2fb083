"""The emotion presets, on speakers that they have not heard."""

from benchmarks.accuracy import corpora
from benchmarks.page import percent, table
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


def emotion() -> str:
    sources = {name: corpora.source(name) for name in FOLDS}

    def recall(preset: str, per_speaker: bool, corpus: str) -> str:
        protocol, source = BySpeakers(kind="speakers", folds=FOLDS[corpus]), sources[corpus]
        [found] = evaluate_recipes([preset], protocol, source, per_speaker=per_speaker).results
        return percent(found.uar, found.uar_interval)

    rows = [
        [
            f"`{preset}`, with `per_speaker`" if per_speaker else f"`{preset}`",
            *(recall(preset, per_speaker, c) for c in FOLDS),
        ]
        for preset, per_speaker in ROWS
    ]
    return table(["Preset", *(f"{name}, {n} folds" for name, n in FOLDS.items())], rows)
