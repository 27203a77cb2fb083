"""Reads the `X` that callers pass: a list of sequences, or one stacked array with `lengths`."""

import math
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trellis_hmm.core.base.arrays import Ints, Values, offsets_of
from trellis_hmm.core.base.limits import UNLIMITED
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.cells import example_of_symbols, with_states
from trellis_hmm.core.data.columns import feature_names, require_names, with_alphabet
from trellis_hmm.core.data.examples import (
    Description,
    Example,
    Names,
    as_frames,
    as_symbols,
    unmasked,
)
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.files import Upload
from trellis_hmm.core.formats.reading.options import Target, UploadOptions
from trellis_hmm.core.formats.uploads.examples import read_uploads
from trellis_hmm.core.model.model import Model

_LIKE_A_PATH = re.compile(r"[/\\].|\.\w")
_TEXT_ADVICE = "pass only the features, with any categories among them numbered from 0"


class Data(NamedTuple):
    examples: list[Example]
    is_stacked: bool


def read_list(X: Any, *, as_discrete: bool | None, model: Model | None) -> list[Example]:
    """Each item is frames, symbols or the path of a file that holds one sequence."""
    if isinstance(X, str | bytes | Mapping) or not isinstance(X, Iterable):
        raise InvalidInput(f"X must be a list of sequences, not a {type(X).__name__}")
    examples: list[Example] = []
    target = _target_of(model)
    for index, item in enumerate(_as_array(X, "X") if hasattr(X, "shape") else X):
        example = _example(item, where := f"X[{index}]", as_discrete, target)
        if model and model.emissions.takes_symbols:
            example = with_alphabet(example, model.alphabet, where, warnings.warn)
        examples.append(example)
        if target is None and (columns := examples[-1].columns):
            target = Target(len(columns), columns)
    if not examples:
        raise InvalidInput("X holds no sequence")
    return examples


def read_list_or_stack(
    X: Any, lengths: ArrayLike | None, *, as_discrete: bool | None, model: Model | None
) -> Data:
    """An array of one or two axes is a stack, as in hmmlearn; a list is a list of sequences."""
    if cells := _stacked_names(X, lengths is not None or bool(model and model.alphabet)):
        bounds = pairwise([0, *_boundaries(lengths, len(cells)), len(cells)])
        pieces = [cells[start:stop] for start, stop in bounds]
        return Data(read_list(pieces, as_discrete=as_discrete, model=model), is_stacked=True)
    if as_discrete is None and hasattr(X, "to_frame") and np.asarray(X).dtype.kind == "f":
        X = X.to_frame()  # A Series is one column.
    if lengths is None and not _is_stack(X):
        examples = read_list(X, as_discrete=as_discrete, model=model)
        if len(examples) > 1 and all(np.shape(e.content) == (1,) for e in examples):  # type: ignore[arg-type]
            raise InvalidInput(
                "X could be one column of symbols or many sequences of one symbol; "
                "pass it as a NumPy array, with lengths if there are several"
            )
        return Data(examples, is_stacked=False)
    if isinstance(X, list | tuple) and X and len(getattr(X[0], "shape", ())) == 2:
        raise InvalidInput(
            "X is a list of sequences, so it takes no lengths; for labels, use HMMClassifier"
        )
    values, columns = _named_values(X, "X", as_discrete, _target_of(model))
    parts = enumerate(np.split(values, _boundaries(lengths, len(values))))
    return Data([Example(Description(f"sequence {i} of X"), p, columns) for i, p in parts], True)


def add_states(data: Data, states: Any) -> list[Example]:
    """`states` has the form of X: stacked, or a list with one entry, or None, for each sequence."""
    examples, given = data.examples, _cells(states)
    bounds = offsets_of(np.array([np.shape(e.content)[0] for e in examples]))  # type: ignore[arg-type]
    count, unit = (bounds[-1], "frames") if data.is_stacked else (len(examples), "sequences")
    if len(given) != count:
        raise InvalidInput(f"states needs one for each of the {count:,} {unit}, not {len(given):,}")
    if data.is_stacked:
        given = [given[start:stop] for start, stop in pairwise(bounds)]
    return [
        with_states(e, _cells(cells) if np.ndim(cells) else cells, e.description.id, UNLIMITED)
        for e, cells in zip(examples, given, strict=True)
    ]


def one_each(values: ArrayLike, name: str, count: int) -> Values:
    """Check that `values` has one entry for each of `count` sequences."""
    array = np.asarray(values)
    if array.shape != (count,):
        raise InvalidInput(
            f"{name} needs one value for each of the {count:,} sequences, "
            f"but has shape {array.shape}"
        )
    return array


def _target_of(model: Model | None) -> Target | None:
    return Target(model.summary.dimension, model.columns) if model else None


def _is_stack(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return bool(X) and isinstance(X[0], int | float | np.number | None)
    n_axes = len(getattr(X, "shape", ()))
    return _is_data_frame(X) or (n_axes in (1, 2) and np.asarray(X).dtype.kind in "fiub")


def _stacked_names(X: Any, is_expected: bool) -> list[Any] | None:
    """The cells of one column of words. Unless those are expected, some word must recur.

    Strings may also be paths, and a mistyped path must not be taken for a symbol.
    """
    column = np.asarray(X)[:, 0] if getattr(X, "shape", ())[1:] == (1,) else X
    if not _holds_names(column):
        return None
    cells = _cells(column)
    words = [cell for cell in cells if cell is not None]
    distinct = set(map(str, words))
    if any(_LIKE_A_PATH.search(word) or os.path.isfile(word) for word in distinct):  # noqa: PTH113
        return None
    return cells if is_expected or len(distinct) < len(words) else None


def _is_data_frame(item: Any) -> bool:
    """Of pandas or polars, neither of which need be installed."""
    return hasattr(item, "columns") and hasattr(item, "to_numpy")


def _boundaries(lengths: ArrayLike | None, n_rows: int) -> Ints:
    counts = np.asarray([n_rows] if lengths is None else lengths)
    if counts.ndim != 1 or counts.dtype.kind not in "iu" or (counts < 1).any():
        raise InvalidInput("lengths must be a list of whole numbers from 1")
    if counts.sum() != n_rows:
        raise InvalidInput(f"lengths add up to {counts.sum():,}, but X has {n_rows:,} rows")
    return np.cumsum(counts, dtype=np.int64)[:-1]


def _example(item: Any, where: str, as_discrete: bool | None, target: Target | None) -> Example:
    if not isinstance(item, str | os.PathLike):
        if _holds_names(item):
            return example_of_symbols(Description(where), _cells(item), where, UNLIMITED)
        return Example(Description(where), *_named_values(item, where, as_discrete, target))
    with Path(item).open("rb") as file:
        uploads, options = [Upload(os.fspath(item), file)], UploadOptions(target=target)
        found = list(read_uploads(uploads, limits=UNLIMITED, warn=warnings.warn, options=options))
    if len(found) != 1:
        raise InvalidInput(f"{where}: {item} holds {len(found):,} sequences instead of one")
    return replace(found[0], description=Description(where))


def _holds_names(item: Any) -> bool:
    is_flat = isinstance(item, list | tuple) or len(getattr(item, "shape", ())) == 1
    cells = (cell for cell in item if not _is_gap(cell)) if is_flat else iter(())
    return isinstance(next(cells, None), str)


def _cells(item: Any) -> list[Any]:
    """Python's own values, with None for whatever is missing."""
    cells = item.tolist() if hasattr(item, "tolist") else item
    return [None if _is_gap(c) else c.item() if isinstance(c, np.generic) else c for c in cells]


def _is_gap(cell: object) -> bool:
    is_nan = isinstance(cell, float) and math.isnan(cell)
    return cell is None or is_nan or type(cell).__name__ == "NAType"


def _named_values(
    item: Any, where: str, as_discrete: bool | None, target: Target | None
) -> tuple[Values, Names | None]:
    """A DataFrame gives the columns that `target` names, or else all."""
    labels = list(item.columns) if _is_data_frame(item) else []
    names = feature_names(list(map(str, labels)))
    if not any(isinstance(label, str) for label in labels):  # pandas numbered them
        names = None
    if names and target and target.columns:
        item = item[[labels[place] for place in require_names(target.columns, names, where)]]
        names = target.columns
    values = _values(item, where, as_discrete)
    return values, names if values.ndim == 2 else None


def _as_array(item: Any, where: str) -> Values:
    if not _is_data_frame(item) or len(set(item.columns)) < max(1, len(item.columns)):
        return unmasked(item)
    # Taken together, columns of nullable types would become Python objects.
    return np.column_stack([_column(item[label], label, where) for label in item.columns])


def _column(series: Any, label: object, where: str) -> Values:
    values, place = np.asarray(series), f"{where}: column {quote(str(label))}"
    is_missing = np.asarray(series.isna() if hasattr(series, "isna") else series.is_null())
    if values.dtype == object and is_missing.any():
        values = unmasked(np.where(is_missing, np.array(None), values))
    if values.dtype.kind not in "fiub":
        raise InvalidInput(f"{place} holds {series.dtype}, not numbers; {_TEXT_ADVICE}")
    return values


def _is_whole_but_for_gaps(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return any(x is not None for x in item) and all(isinstance(x, int | None) for x in item)
    return isinstance(item, np.ma.MaskedArray) and item.dtype.kind in "iub"


def _values(item: Any, where: str, as_discrete: bool | None) -> Values:
    try:
        array = _as_array(item, where)
    except InvalidInput:
        raise
    except ValueError:
        return as_frames(item, where, UNLIMITED)  # which says where it is ragged
    is_whole = array.dtype.kind in "iub" or _is_whole_but_for_gaps(item)
    is_column = array.ndim == 2 and array.shape[1] == 1
    if array.ndim == 0:
        raise InvalidInput(f"{where} is a single value; X must be a list of whole sequences")
    if as_discrete is False:  # Frames were asked for, so a flat array is one column.
        return as_frames(array[:, None] if array.ndim == 1 else array, where, UNLIMITED)
    if as_discrete or (is_whole and array.ndim == 1):
        return as_symbols(array[:, 0] if is_column else array, where, UNLIMITED)
    if is_whole and is_column:
        raise InvalidInput(
            f"{where} is a column of integers, which could be symbols or measurements; "
            "set n_symbols for symbols, or convert it to float, or set emissions"
        )
    if array.ndim == 1 and array.size and array.dtype.kind == "f":
        raise InvalidInput(
            f"{where} has shape {array.shape}, but frames are time × dimensions: use "
            "reshape(-1, 1) for one value a frame, or [X] if X is a single sequence"
        )
    return as_frames(array, where, UNLIMITED)
