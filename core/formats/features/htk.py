"""HTK parameter files. They have no magic number, so the header must account for the size."""

import io
import struct
import wave
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.audio.decoding import AudioFile, probe_audio
from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.data.examples import Description, Example, as_frames, as_symbols
from trellis_hmm.core.data.missing import refuse_missing
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.files import File, Reading

_HEADER_BYTES = 12
_WAVEFORM, _IREFC, _DISCRETE, _LAST_KIND = 0, 5, 10, 11
_COMPRESSED, _CHECKSUM = 0x0400, 0x1000
_CHECKSUM_MODULUS = 36897
_UNITS_PER_SECOND = 10_000_000
_USUAL_RATES = (11_025, 22_050, 24_000, 32_000, 44_100, 48_000, 96_000)


class Header(NamedTuple):
    order: str  # of bytes: ">" or "<"
    n_rows: int
    period: int
    row_bytes: int
    kind: int

    @property
    def base(self) -> int:
        return self.kind & 0x3F

    @property
    def dtype(self) -> np.dtype[np.generic]:
        is_short = self.kind & _COMPRESSED or self.base in (_WAVEFORM, _IREFC, _DISCRETE)
        return np.dtype(self.order + ("i2" if is_short else "f4"))

    @property
    def file_size(self) -> int:
        return _HEADER_BYTES + self.n_rows * self.row_bytes + (2 if self.kind & _CHECKSUM else 0)


def plausible_headers(head: bytes) -> list[Header]:
    """The readings of the first bytes, big-endian first, that HTK could have written."""
    if len(head) < _HEADER_BYTES:
        return []
    return [
        header
        for header in (Header(order, *struct.unpack_from(order + "iihH", head)) for order in "><")
        if min(header.n_rows, header.period, header.row_bytes) > 0
        and header.period <= _UNITS_PER_SECOND
        and header.base <= _LAST_KIND
        and header.row_bytes % header.dtype.itemsize == 0
    ]


def read_htk(file: File, reading: Reading) -> Iterator[Example]:
    headers = plausible_headers(file.head(_HEADER_BYTES))
    header = min(headers, key=lambda header: abs(header.file_size - file.size))
    if header.file_size != file.size:
        raise InvalidInput(
            f"{file.where} is truncated or damaged: its HTK header calls for "
            f"{header.file_size:,} bytes, but it has {file.size:,}"
        )
    if header.base != _WAVEFORM:
        n_frames = header.n_rows - (4 if header.kind & _COMPRESSED else 0)
        reading.limits.check("frames", n_frames, file.where)
    raw = file.read(reading.limits)
    if header.kind & _CHECKSUM:
        _verify_checksum(raw, header.order, file.where)
    yield Example(Description(file.id), _decode(raw, header, file.where, reading.limits))


def _decode(raw: bytes, header: Header, where: str, limits: Limits) -> Values | AudioFile:
    width = header.row_bytes // header.dtype.itemsize
    rows: Values = np.frombuffer(raw, header.dtype, header.n_rows * width, _HEADER_BYTES)
    if header.base in (_WAVEFORM, _DISCRETE):
        if width != 1:
            raise InvalidInput(f"{where} has {width} streams; only one is supported")
        if header.base == _DISCRETE:
            return as_symbols(rows, where, limits)
        return probe_audio(_as_wav(rows, header.period), where, limits)
    rows = rows.reshape(-1, width)
    if header.kind & _COMPRESSED:
        if len(rows) <= 4:
            raise InvalidInput(f"{where} is empty: it holds no frame after its scale factors")
        factors = np.frombuffer(raw, header.order + "f4", 2 * width, _HEADER_BYTES)
        with np.errstate(all="ignore"):  # as_frames names any value that is not finite.
            rows = (rows[4:] + factors[width:]) / factors[:width]
    elif header.base == _IREFC:
        rows = rows / np.float32(32767)
    frames = as_frames(rows, where, limits)
    refuse_missing(frames, where, "the HTK format")  # There, NaN is a sign of damage.
    return frames


def _verify_checksum(raw: bytes, order: str, where: str) -> None:
    """HTK's checksum is the data, read as one number in base 65536, modulo a constant."""
    words = np.frombuffer(raw, order + "u2", offset=_HEADER_BYTES)
    remainder = 0
    for start in range(0, len(words) - 1, 2**16):
        digits = words[:-1][start : start + 2**16].astype(">u2").tobytes()
        remainder = int.from_bytes(remainder.to_bytes(2) + digits) % _CHECKSUM_MODULUS
    if remainder != words[-1]:
        raise InvalidInput(f"{where} is damaged: its HTK checksum does not match its data")


def _as_wav(samples: Values, period: int) -> bytes:
    """A period is a whole number of 100 ns, so 44.1 kHz has to be told from 226 or 227."""
    usual = (rate for rate in _USUAL_RATES if abs(_UNITS_PER_SECOND / rate - period) < 1)
    output = io.BytesIO()
    with wave.open(output, "wb") as wav:
        wav.setnchannels(1)
        wav.setsampwidth(2)
        wav.setframerate(next(usual, round(_UNITS_PER_SECOND / period)))
        wav.writeframes(samples.astype(np.int16).tobytes())
    return output.getvalue()
