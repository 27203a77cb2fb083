"""Time and memory as the data grows, each size in a new process."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor, wait
from pathlib import Path

import psutil

from benchmarks.speed.measuring import Row, duration
from benchmarks.speed.workloads import SHAPES, generate
from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.data.examples import Description, Kind
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train
from trellis_hmm.core.warm_up import warm_up

_SHAPE = SHAPES["reference"]
_STEP = {"method": "bw", "iterations": 3, "tolerance": 0}


class _Repeating:
    """The reference sequences over and over, each copy passed off as a new one."""

    kind: Kind = "frames"
    columns = None

    def __init__(self, n_frames: int) -> None:
        self._values = generate(_SHAPE).values
        names = [f"{index:09}" for index in range(-(-n_frames // _SHAPE.length))]
        self.entries = [Entry(Description(name), name) for name in names]

    def load(self, index: int, front_end: FrontEnd | None) -> Values:
        values: Values = self._values[index % len(self._values)].copy()
        return values


def scale() -> list[Row]:
    (small, small_bytes), (large, large_bytes) = _measure(10**6), _measure(10**7)
    times = f"1 million frames {duration(small)}; 10 million {duration(large)}"
    sizes = f"1 million frames {small_bytes / 1e6:,.0f} MB; 10 million {large_bytes / 1e6:,.0f} MB"
    return [
        Row("Ten times the frames", times, large / small, "{}× the time", at_most=11),
        Row("Peak memory beyond the mapped data", sizes, large_bytes / 1e9, "{} GB", at_most=1),
    ]


def _measure(n_frames: int) -> tuple[float, int]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        process = psutil.Process(pool.submit(_own_id).result())
        training, peak = pool.submit(_train, n_frames), 0
        while not wait([training], 0.02).done:
            memory = process.memory_info()
            peak = max(peak, memory.rss - getattr(memory, "shared", 0))
        return training.result(), peak


def _own_id() -> int:
    return psutil.Process().pid


def _train(n_frames: int) -> float:
    warm_up()
    sizes = {"states": _SHAPE.n_states, "components": _SHAPE.n_components}
    recipe = Recipe.model_validate(sizes | {"steps": [_STEP]})
    with tempfile.TemporaryDirectory() as scratch:
        return train(recipe, _Repeating(n_frames), scratch=Path(scratch)).report.seconds
