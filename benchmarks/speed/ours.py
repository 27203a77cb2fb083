"""Trellis, run the way a worker runs it."""

from collections.abc import Mapping
from typing import Any

from benchmarks.speed.measuring import fastest
from benchmarks.speed.workloads import Workload
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.fit import Training
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train

ITERATIONS = 20  # The default of the `bw` step.


class Job:
    """A training from the workloads' starting parameters, with a label for each workload."""

    def __init__(self, workloads: Mapping[str, Workload]) -> None:
        self._source = InMemorySource(
            Example(Description(f"{label}-{index}", label), values)
            for label, workload in workloads.items()
            for index, values in enumerate(workload.values)
        )
        classes = {label: workload.start for label, workload in workloads.items()}
        self._base = Model(classes, dict.fromkeys(classes, 1 / len(classes)))
        self.progress = (0.0, "")

    def run(self, step: Mapping[str, Any]) -> Training:
        self.progress = (0.0, "")
        recipe = Recipe.model_validate({"steps": [step]})
        return train(recipe, self._source, base=self._base, monitor=Monitor(self._listen))

    def seconds_per_iteration(self, method: str = "bw", iterations: int = ITERATIONS) -> float:
        """A whole training's time, loading and checks included, over the iterations that ran."""
        step = {"method": method, "iterations": iterations, "tolerance": 0}
        runs: list[Training] = []
        seconds = fastest(lambda: runs.append(self.run(step)))
        return seconds / len({entry.iteration for entry in runs[0].report.history})

    def _listen(self, fraction: float, stage: str) -> None:
        """As in a worker, which keeps the latest report for its heartbeat to store."""
        if fraction >= self.progress[0]:
            self.progress = fraction, stage
