"""One uploaded sequence or recording, with what is known about it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.base.arrays import LARGEST_VALUE, Ints, Values
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.data.missing import MISSING
from trellis_hmm.core.data.named import Named
from trellis_hmm.core.errors import InvalidInput

Kind = Literal["frames", "symbols", "audio"]
Names = tuple[str, ...]
Cells = ArrayLike | Sequence[Any]  # which may hold None


@dataclass(frozen=True, slots=True)
class Description:
    id: str
    label: str | None = None
    speaker: str | None = None
    split: str | None = None
    transcript: str | None = None
    weight: float = 1.0


@dataclass(frozen=True, slots=True, eq=False)
class Example:
    description: Description
    content: Values | AudioFile  # arrays come from as_frames or as_symbols
    columns: Names | None = None  # of the frames
    times: Sequence[str] | None = None  # of each frame or symbol, as they were written
    alphabet: Names | None = None  # the names of the symbols, unless they are just numbers
    states: Named | None = None  # of the frames, as far as they are known

    @property
    def kind(self) -> Kind:
        if isinstance(self.content, AudioFile):
            return "audio"
        return "frames" if self.content.ndim == 2 else "symbols"


def as_frames(rows: Cells, where: str, limits: Limits = DEFAULT_LIMITS) -> Values:
    """Check a (T, D) matrix, in which NaN is missing. float32 stays so; the rest is float64."""
    frames = _as_numbers(rows, where)
    if frames.size == 0:
        raise InvalidInput(f"{where} is empty: it needs at least one frame of at least one value")
    if frames.ndim != 2:
        raise InvalidInput(f"{where} must be frames × dimensions, but has shape {frames.shape}")
    limits.check("frames", frames.shape[0], where)
    limits.check("dimensions", frames.shape[1], where)
    is_single = frames.dtype.kind == "f" and frames.itemsize <= 4
    frames = np.ascontiguousarray(frames, np.float32 if is_single else np.float64)
    is_plain = frames.min() >= -LARGEST_VALUE and frames.max() <= LARGEST_VALUE
    if not is_plain and (wrong := np.abs(frames) > LARGEST_VALUE).any():
        frame, column = np.argwhere(wrong)[0]
        raise InvalidInput(
            f"{where}: frame {frame}, column {column} is {frames[frame, column]}; "
            f"values must be finite and within ±{LARGEST_VALUE:g}"
        )
    return frames


def as_symbols(values: Cells, where: str, limits: Limits = DEFAULT_LIMITS) -> Ints:
    """Check a (T,) vector of whole numbers from 0, in which NaN is missing."""
    symbols = _as_numbers(values, where)
    if symbols.size == 0:
        raise InvalidInput(f"{where} is empty: it needs at least one symbol")
    if symbols.ndim != 1:
        raise InvalidInput(f"{where} must be a flat list of symbols, but has shape {symbols.shape}")
    limits.check("frames", symbols.size, where)
    wrong = np.isinf(symbols) | (symbols < 0) | (symbols > np.floor(symbols))
    if wrong.any():
        place = int(wrong.argmax())
        raise InvalidInput(
            f"{where}: position {place} is {symbols[place]}; symbols are whole numbers from 0"
        )
    if symbols.dtype.kind == "f":
        symbols = np.nan_to_num(symbols, nan=MISSING)
    limits.check("symbols", int(symbols.max()) + 1, where)
    return np.ascontiguousarray(symbols, np.int64)


def unmasked(values: Any) -> Values:
    """With NaN for None and for masked cells, whose mask NumPy would drop without a word."""
    if isinstance(values, list | tuple) and any(map(_is_absent, values)):
        shape = next((np.shape(row) for row in values if row is not None), ())
        values = [np.full(shape, np.nan) if row is None else unmasked(row) for row in values]
    array = np.asarray(values)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        gap = np.nan if array.dtype.kind in "fiub" else np.array(None)
        array = np.where(np.ma.getmaskarray(values), gap, array)
    if array.dtype == object and all(x is None or isinstance(x, Real) for x in array.flat):
        with suppress(OverflowError):
            return array.astype(np.float64)
    return array


def _is_absent(row: object) -> bool:
    return row is None or isinstance(row, np.ma.MaskedArray)


def _as_numbers(values: Cells, where: str) -> Values:
    try:
        array = unmasked(values)
    except ValueError:
        raise InvalidInput(f"{where}: {_describe_ragged(values)}") from None
    if array.dtype.kind not in "fiub":
        raise InvalidInput(f"{where} must hold real numbers only")
    return array


def _describe_ragged(rows: object) -> str:
    if isinstance(rows, list | tuple):
        widths = [len(row) if isinstance(row, list | tuple | np.ndarray) else 1 for row in rows]
        for frame, width in enumerate(widths):
            if width != widths[0]:
                return f"frame {frame} has {width} values, but frame 0 has {widths[0]}"
    return "the frames are not all flat lists of one length"
