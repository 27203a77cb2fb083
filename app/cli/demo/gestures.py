"""Made-up data for the demo: the velocity of a pen, as several writers draw four shapes."""

import csv
from pathlib import Path

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.errors import Conflict, InvalidInput

# Each shape is a Lissajous figure: how often the pen swings in x and in y, and y's head start.
SHAPES = {"circle": (1, 1, 0.25), "slash": (1, 1, 0.08), "eight": (2, 1, 0), "bow": (1, 2, 0)}
N_WRITERS = 8
_STROKES_PER_SHAPE = 6


def write_gestures(folder: Path) -> None:
    """Labelled strokes in `strokes`, and one of each shape by another writer in `new`."""
    try:
        folder.mkdir(parents=True)
        _write(folder / "strokes", folder / "new")
    except FileExistsError:
        raise Conflict(f"{folder} exists; name a new folder") from None
    except OSError as error:
        raise InvalidInput(f"cannot write {folder}: {error.strerror}") from None


def _write(training: Path, new: Path) -> None:
    random = np.random.default_rng(0)
    training.mkdir()
    new.mkdir()
    rows = [("file", "label", "speaker")]
    for writer in range(1, N_WRITERS + 1):
        hand = _hand(random)
        for shape in SHAPES:
            for take in range(_STROKES_PER_SHAPE):
                name = f"w{writer}-{shape}-{take}.npy"
                np.save(training / name, _stroke(shape, hand, random))
                rows.append((name, shape, f"w{writer}"))
    with (training / "labels.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    hand = _hand(random)
    for shape in SHAPES:
        np.save(new / f"{shape}.npy", _stroke(shape, hand, random))


def _hand(random: np.random.Generator) -> Floats:
    """A writer's own size and slant."""
    return np.eye(2) + random.normal(0, 0.2, (2, 2))


def _stroke(shape: str, hand: Floats, random: np.random.Generator) -> Floats:
    x_swings, y_swings, lead = SHAPES[shape]
    pace = random.gamma(4, size=random.integers(25, 45))
    turns = np.cumsum(pace) / pace.sum() + random.normal(0, 0.08)
    velocity = np.cos(2 * np.pi * np.column_stack([x_swings * turns, y_swings * turns + lead]))
    frames: Floats = velocity @ hand + random.normal(0, 0.5, velocity.shape)
    return frames
