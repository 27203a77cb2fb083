"""Reads the `X` that callers pass: a list of sequences, or one stacked array with `lengths`."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.base.arrays import Ints, Values
from trellis_hmm.core.base.limits import UNLIMITED
from trellis_hmm.core.data.examples import Description, Example, as_frames, as_symbols
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.files import Upload
from trellis_hmm.core.formats.uploads.examples import read_uploads


class Data(NamedTuple):
    examples: list[Example]
    is_stacked: bool


def read_list(X: Any, *, as_discrete: bool) -> list[Example]:
    """Each item is frames, symbols or the path of a file that holds one sequence."""
    if isinstance(X, str | bytes | Mapping) or not isinstance(X, Iterable):
        raise InvalidInput(f"X must be a list of sequences, not a {type(X).__name__}")
    items = np.asarray(X) if hasattr(X, "shape") else X
    examples = [
        Example(Description(f"X[{index}]"), _content(item, f"X[{index}]", as_discrete))
        for index, item in enumerate(items)
    ]
    if not examples:
        raise InvalidInput("X holds no sequence")
    return examples


def read_list_or_stack(X: Any, lengths: ArrayLike | None, *, as_discrete: bool) -> Data:
    """An array of one or two axes is a stack, as in hmmlearn; a list is a list of sequences."""
    if lengths is None and not _is_stack(X):
        examples = read_list(X, as_discrete=as_discrete)
        if len(examples) > 1 and all(np.shape(e.content) == (1,) for e in examples):  # type: ignore[arg-type]
            raise InvalidInput(
                "X could be one column of symbols or many sequences of one symbol; "
                "pass it as a NumPy array, with lengths if there are several"
            )
        return Data(examples, is_stacked=False)
    if isinstance(X, list | tuple) and X and getattr(X[0], "ndim", 0) == 2:
        raise InvalidInput(
            "X is a list of sequences, so it takes no lengths; for labels, use HMMClassifier"
        )
    values = _values(X, "X", as_discrete)
    parts = np.split(values, _boundaries(lengths, len(values)))
    names = (f"sequence {index} of X" for index in range(len(parts)))
    return Data([Example(Description(n), p) for n, p in zip(names, parts, strict=True)], True)


def one_each(values: ArrayLike, name: str, count: int) -> Values:
    """Check that `values` has one entry for each of `count` sequences."""
    array = np.asarray(values)
    if array.shape != (count,):
        raise InvalidInput(
            f"{name} needs one value for each of the {count:,} sequences, "
            f"but has shape {array.shape}"
        )
    return array


def _is_stack(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return bool(X) and isinstance(X[0], int | float | np.number)
    return len(getattr(X, "shape", ())) in (1, 2) and np.asarray(X).dtype.kind in "fiub"


def _boundaries(lengths: ArrayLike | None, n_rows: int) -> Ints:
    counts = np.asarray([n_rows] if lengths is None else lengths)
    if counts.ndim != 1 or counts.dtype.kind not in "iu" or (counts < 1).any():
        raise InvalidInput("lengths must be a list of whole numbers from 1")
    if counts.sum() != n_rows:
        raise InvalidInput(f"lengths add up to {counts.sum():,}, but X has {n_rows:,} rows")
    return np.cumsum(counts, dtype=np.int64)[:-1]


def _content(item: Any, where: str, as_discrete: bool) -> Values | AudioFile:
    if not isinstance(item, str | os.PathLike):
        return _values(item, where, as_discrete)
    with Path(item).open("rb") as file:
        upload = Upload(os.fspath(item), file)
        found = list(read_uploads([upload], limits=UNLIMITED, warn=warnings.warn))
    if len(found) != 1:
        raise InvalidInput(f"{where}: {item} holds {len(found):,} sequences instead of one")
    return found[0].content


def _values(item: Any, where: str, as_discrete: bool) -> Values:
    try:
        array = np.asarray(item)
    except ValueError:
        return as_frames(item, where, UNLIMITED)  # which says where it is ragged
    is_whole = array.dtype.kind in "iub"
    is_column = array.ndim == 2 and array.shape[1] == 1
    if array.ndim == 0:
        raise InvalidInput(f"{where} is a single value; X must be a list of whole sequences")
    if as_discrete or (is_whole and array.ndim == 1):
        return as_symbols(array[:, 0] if is_column else array, where, UNLIMITED)
    if is_whole and is_column:
        raise InvalidInput(
            f"{where} is a column of integers, which could be symbols or measurements; "
            "set n_symbols for symbols, or convert it to float"
        )
    if array.ndim == 1 and array.size and array.dtype.kind == "f":
        raise InvalidInput(
            f"{where} has shape {array.shape}, but frames are time × dimensions: use "
            "reshape(-1, 1) for one value a frame, or [X] if X is a single sequence"
        )
    return as_frames(array, where, UNLIMITED)
