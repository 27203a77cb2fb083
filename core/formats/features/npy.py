"""The sequences in NumPy's .npy and .npz files."""

import io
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
    return _examples(file, file.id, {}, reading.limits)


def read_npz(file: File, reading: Reading) -> Iterator[Example]:
    """An array per sequence; or one array, with `lengths`, `labels` and the like beside it."""
    with file.open() as stream:
        # A stream from an outer zip would inflate again from its start at every seek.
        source = io.BytesIO(file.read(reading.limits)) if file.is_packed else stream
        members = list_zip(source, file.where, reading)
        if not members:
            raise InvalidInput(f"{file.where} holds no array")
        data = [member for member in members if _key(member).lower() not in _COMPANIONS]
        if len(data) != 1:
            for member in members:
                yield from _examples(member, _key(member), {}, reading.limits)
            return
        companions = {
            _COMPANIONS[_key(member).lower()]: member for member in members if member is not data[0]
        }
        name = file.id if _key(data[0]).lower() in _ANONYMOUS_KEYS else _key(data[0])
        yield from _examples(data[0], name, companions, reading.limits)


def _key(member: File) -> str:
    return member.id.removesuffix(".npy")


def _examples(
    file: File, name: str, companions: dict[str, File], limits: Limits
) -> Iterator[Example]:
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
        if part.ndim == 1 and part.dtype.kind in "iu":
            content: Values = as_symbols(part, where, limits)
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
