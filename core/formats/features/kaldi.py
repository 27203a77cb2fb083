"""Kaldi archives of matrices, binary or text, read an entry at a time."""

import io
import re
import struct
from array import array
from collections.abc import Iterator
from typing import IO

import numpy as np

from trellis_hmm.core.base.arrays import Singles, Values
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.examples import Description, Example, as_frames
from trellis_hmm.core.data.missing import refuse_missing
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.delimited import LONGEST_LINE
from trellis_hmm.core.formats.reading.encodings import decode_text, peek_text
from trellis_hmm.core.formats.reading.files import File, Reading
from trellis_hmm.core.formats.reading.numbers import parse_numbers

_LONGEST_KEY = 1024
_PLAIN = {b"FM": "<f4", b"DM": "<f8"}
_SCALED = {b"CM2": ("<u2", 65535), b"CM3": ("u1", 255)}
_QUANTILE_CODES = (0, 64, 192, 255)


def read_binary_archive(file: File, reading: Reading) -> Iterator[Example]:
    with file.open() as stream:
        yield from _Archive(stream, file.size, file.where, reading.limits).examples()


def read_text_archive(file: File, reading: Reading) -> Iterator[Example]:
    """An editor may have changed the encoding; if not, binary entries may follow text ones."""
    head = file.head(2**16)
    if re.match(rb"[\t-~]{2}", head) or peek_text(head) is None:
        return read_binary_archive(file, reading)
    raw = reading.text_of(file).encode()
    return _Archive(io.BytesIO(raw), len(raw), file.where, reading.limits).examples()


class _Archive:
    def __init__(self, stream: IO[bytes], size: int, where: str, limits: Limits) -> None:
        self._stream, self._size, self._limits = stream, size, limits
        self._file = self._where = where

    def examples(self) -> Iterator[Example]:
        while key := self._word():
            name = clean_text(decode_text(key, self._where), f"{self._where}: the next key")
            self._where = f"{self._file}, entry {quote(name)}"
            first = self._take(1)
            with np.errstate(all="ignore"):  # as_frames names any value that is not finite.
                matrix = self._binary() if first == b"\0" else self._text(first)
            frames = as_frames(matrix, self._where, self._limits)
            refuse_missing(frames, self._where, "Kaldi's format")  # There, NaN is a sign of damage.
            yield Example(Description(name or key.hex()), frames)

    def _word(self) -> bytes:
        """Up to the next white space, which is consumed; empty at the end of the file."""
        word = b""
        while (byte := self._stream.read(1)) and not (word and byte.isspace()):
            word += byte.strip()
            if len(word) > _LONGEST_KEY:
                raise InvalidInput(f"{self._where} is damaged: what follows is not a key")
        return word

    def _take(self, size: int) -> bytes:
        if size > self._size - self._stream.tell() or len(raw := self._stream.read(size)) < size:
            raise InvalidInput(f"{self._where} is truncated: {size:,} more bytes are needed")
        return raw

    def _values(self, dtype: str, rows: int, columns: int) -> Values:
        size = rows * columns * np.dtype(dtype).itemsize
        self._limits.check("file_bytes", size, self._where)
        return np.frombuffer(self._take(size), dtype).reshape(rows, columns)

    def _check_shape(self, rows: int, columns: int) -> None:
        if rows < 1 or columns < 1:
            raise InvalidInput(f"{self._where} is empty: its matrix is {rows} × {columns}")
        self._limits.check("frames", rows, self._where)
        self._limits.check("dimensions", columns, self._where)

    def _binary(self) -> Values:
        token = self._take(3)[1:]
        token += self._take(1).strip()
        if token in _SCALED:
            self._take(1)
        if token in _PLAIN:
            rows, columns = struct.unpack("<xixi", self._take(10))
            self._check_shape(rows, columns)
            return self._values(_PLAIN[token], rows, columns)
        if token != b"CM" and token not in _SCALED:
            raise self._not_a_matrix()
        lowest, extent, rows, columns = struct.unpack("<ffii", self._take(16))
        self._check_shape(rows, columns)
        if token == b"CM":
            return self._by_quantiles(lowest, extent, rows, columns)
        dtype, steps = _SCALED[token]
        return np.float32(lowest) + np.float32(extent / steps) * self._values(dtype, rows, columns)

    def _by_quantiles(self, lowest: float, extent: float, rows: int, columns: int) -> Singles:
        quantiles = lowest + extent / 65535 * self._values("<u2", columns, 4)
        codes = self._values("u1", columns, rows)
        frames = np.empty((rows, columns), np.float32)
        for column in range(columns):
            frames[:, column] = np.interp(codes[column], _QUANTILE_CODES, quantiles[column])
        return frames

    def _text(self, first: bytes) -> Values:
        opening, bracket, line = (first + self._line()).partition(b"[")
        if opening.strip() or not bracket:
            raise self._not_a_matrix()
        values, width, rows = array("d"), 0, 0
        while True:
            content, closing, rest = line.partition(b"]")
            for row in re.split("[;\r]", content.decode("latin-1")):
                if cells := row.split():
                    width, rows = width or len(cells), rows + 1
                    self._check_shape(rows, width)
                    place = f"{self._where}, frame {rows - 1}"
                    if len(cells) != width:
                        raise InvalidInput(
                            f"{place} has {len(cells)} values, but frame 0 has {width}"
                        )
                    values.extend(parse_numbers(cells, place))
            if rest.strip():
                raise InvalidInput(f"{self._where}: the next entry must start on a new line")
            if closing:
                return np.array(values).reshape(rows, width)
            line = self._line()

    def _line(self) -> bytes:
        line = self._stream.readline(LONGEST_LINE)
        if not line or len(line) == LONGEST_LINE:
            raise InvalidInput(f"{self._where} is truncated or damaged: its closing ] is missing")
        return line

    def _not_a_matrix(self) -> InvalidInput:
        return InvalidInput(
            f"{self._where} is not a feature matrix; vectors, alignments, audio and pickled "
            "objects in an archive are not read"
        )
