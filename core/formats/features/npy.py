"""The sequences in NumPy's .npy and .npz files."""

import io
import re
from collections.abc import Iterator

from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.data.examples import Description, Example, as_frames, as_symbols
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.npy_arrays import StoredArray, open_array
from trellis_hmm.core.formats.reading.archives import list_zip
from trellis_hmm.core.formats.reading.descriptions import clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading

NPY_MARK = b"\x93NUMPY"

_ANONYMOUS_KEYS = {"arr_0", "x", "data", "feats", "features", "frames", "mfcc", "symbols"}
_COMPANIONS = {"lengths": "lengths", "ids": "id", "y": "label"} | {
    name: field for field in ("label", "speaker", "split") for name in (field, f"{field}s")
}


def read_npy(file: File, reading: Reading) -> Iterator[Example]:
    return _examples(file, file.id, {}, reading)


def read_npz(file: File, reading: Reading) -> Iterator[Example]:
    """An array per sequence; or one array, with `lengths`, `labels` and the like beside it."""
    with file.open() as stream:
        # A stream from an outer zip would inflate again from its start at every seek.
        source = io.BytesIO(file.read(reading.limits)) if file.is_packed else stream
        members = list_zip(source, file.where, reading)
        if not members:
            raise InvalidInput(f"{file.where} holds no array")
        data = [member for member in members if _key(member).lower() not in _COMPANIONS]
        companions = {
            field: member for member in members if (field := _COMPANIONS.get(_key(member).lower()))
        }
        if (
            len(data) == 2
            and "lengths" not in companions
            and _are_lengths(data[0], data[1], reading)
        ):
            companions["lengths"] = data.pop()
        if len(data) != 1:
            for member in members:
                yield from _examples(member, _key(member), {}, reading)
            return
        name = file.id if _key(data[0]).lower() in _ANONYMOUS_KEYS else _key(data[0])
        yield from _examples(data[0], name, companions, reading)


def _key(member: File) -> str:
    return member.id.removesuffix(".npy")


def _are_lengths(stack: File, other: File, reading: Reading) -> bool:
    """As after numpy.savez(file, X, lengths), which drops the names."""
    if not re.fullmatch(r"arr_1|(.*_)?(len|lens|lengths?)", _key(other), re.IGNORECASE):
        return False
    shape = open_array(stack, reading.limits, is_stacked=True).shape
    array = open_array(other, reading.limits)
    if len(array.shape) != 1 or array.dtype.kind not in "iu" or len(shape) not in (1, 2):
        return False
    lengths = array.whole()
    if fits := bool(lengths.min() > 0 and lengths.sum() == shape[0]):
        reading.warn_once(
            other.where,
            "it adds up to the length of the other array, so it is read as `lengths`; "
            "if it is a sequence, save it under another name",
        )
    return fits


def _holds_symbols(part: Values, where: str, reading: Reading) -> bool:
    """hmmlearn keeps symbols as a column of integers, but counts and measurements look the same."""
    if part.dtype.kind not in "iu" or part.shape[1:] not in ((), (1,)):
        return False
    target, stated = reading.options.target, reading.options.columns
    if part.ndim == 1 or (stated and stated.symbol):
        return True
    if target is None and not (stated and stated.features) and part.min() >= 0:
        reading.warn_once(
            where,
            "a column of integers is read as measurements; if they are symbols, save a flat "
            'array, or send `columns` as {"symbol": 1}',
        )
    return target is not None and target.dimension is None


def _examples(
    file: File, name: str, companions: dict[str, File], reading: Reading
) -> Iterator[Example]:
    limits = reading.limits
    array = open_array(file, limits, is_stacked="lengths" in companions)
    lengths = _read_lengths(companions["lengths"], array) if "lengths" in companions else None
    if len(array.shape) == 3:
        lengths = lengths or [array.shape[1]] * array.shape[0]
        padded = zip(array.runs([1] * len(lengths)), lengths, strict=True)
        parts: Iterator[Values] = (run[0, :length] for run, length in padded)
    else:
        parts = array.runs(lengths) if lengths else iter([array.whole()])
    columns = {
        field: _read_names(member, len(lengths) if lengths else 1, limits)
        for field, member in companions.items()
        if field != "lengths"
    }
    for index, part in enumerate(parts):
        number = f"#{index + 1}" if lengths else ""
        where = file.where + number
        fields = clean_fields({field: names[index] for field, names in columns.items()}, where)
        if _holds_symbols(part, where, reading):
            content: Values = as_symbols(part.ravel(), where, limits)
        else:
            content = as_frames(part[:, None] if part.ndim == 1 else part, where, limits)
        yield Example(Description(**{"id": name + number, **fields}), content)


def _read_lengths(file: File, array: StoredArray) -> list[int]:
    """They divide stacked frames as in hmmlearn, or say where the padding of a batch begins."""
    lengths, shape = open_array(file, array.limits).whole(), array.shape
    if lengths.ndim != 1 or lengths.dtype.kind not in "iu" or lengths.min() < 1:
        raise InvalidInput(f"{file.where} must be a flat array of integers from 1")
    array.limits.check("frames", int(lengths.max()), file.where)
    array.limits.check("sequences", len(lengths), file.where)
    fits_batch = len(shape) == 3 and len(lengths) == shape[0] and lengths.max() <= shape[1]
    if fits_batch or (len(shape) in (1, 2) and lengths.sum() == shape[0]):
        return list(map(int, lengths))
    raise InvalidInput(
        f"{file.where}: {len(lengths):,} lengths that add up to {lengths.sum():,} "
        f"do not fit an array of shape {array.shape}"
    )


def _read_names(file: File, count: int, limits: Limits) -> list[str]:
    names = open_array(file, limits).whole()
    if names.dtype.kind not in "iuU" or names.size != count:
        raise InvalidInput(
            f"{file.where} must hold a string or an integer for each of the {count:,} sequences, "
            f"but holds {names.size:,} of type {names.dtype}"
        )
    if (
        names.dtype.kind == "U"
        and names.ravel().view(names.dtype.byteorder + "u4").max() > 0x10FFFF
    ):
        raise InvalidInput(f"{file.where} is damaged: it does not hold valid text")
    return [str(name) for name in names.ravel().tolist()]
