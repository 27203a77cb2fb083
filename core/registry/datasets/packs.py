"""A pack is the blob of one upload: a header, then each example's bytes back to back.

Audio is kept as it was uploaded and arrays as .npy. Known states follow as a second .npy, and the
names of symbols and states as JSON, so that the digest covers them. Then come the frames' times, if
any, as a JSON list. The rows say where each example lies.
"""

import io
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import pydantic_core
from numpy.lib import format as npy_format

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.examples import Description, Example, Names
from trellis_hmm.core.data.missing import count_missing
from trellis_hmm.core.data.named import Named
from trellis_hmm.core.registry.storage.blobs import Blobs, Extent, digest_of
from trellis_hmm.core.registry.storage.tables import SequenceRow

HEADER = b"trellis pack 1\n"


@dataclass(frozen=True, slots=True)
class Packed:
    """An example whose content is in a pack."""

    description: Description
    extent: Extent
    length: int | None = None
    seconds: float | None = None
    sample_rate: int | None = None
    times: Extent | None = None
    samples_digest: str | None = None
    alphabet: Names | None = None
    state_names: Names | None = None
    n_missing: int = 0  # known only during the upload

    @property
    def content_digest(self) -> str:
        """Equal for equal content, whatever the format of a recording."""
        return self.samples_digest or self.extent.digest

    @classmethod
    def from_row(cls, row: SequenceRow) -> "Packed":
        times = None
        if row.times_size and row.times_digest:
            times = Extent(row.pack, row.offset + row.size, row.times_size, row.times_digest)
        return cls(
            Description(row.id, row.label, row.speaker, row.split, row.transcript, row.weight),
            Extent(row.pack, row.offset, row.size, row.digest),
            row.length,
            row.seconds,
            row.sample_rate,
            times,
            row.samples_digest,
            None if row.alphabet is None else tuple(row.alphabet),
            tuple(row.state_names) if row.state_names else None,
        )

    def to_row(self) -> dict[str, object]:
        about = self.description
        return {
            "id": about.id,
            "label": about.label,
            "speaker": about.speaker,
            "split": about.split,
            "transcript": about.transcript,
            "weight": about.weight,
            "length": self.length,
            "seconds": self.seconds,
            "sample_rate": self.sample_rate,
            "pack": self.extent.blob,
            "offset": self.extent.offset,
            "size": self.extent.size,
            "digest": self.extent.digest,
            "times_size": self.times and self.times.size,
            "times_digest": self.times and self.times.digest,
            "samples_digest": self.samples_digest,
            "alphabet": self.alphabet,
            "state_names": self.state_names,
        }

    def read(self, blobs: Blobs) -> Values | AudioFile:
        content = blobs.read(self.extent, f"sequence {quote(self.description.id)}")
        if self.sample_rate is None or self.seconds is None:
            return decode_array(content)
        return AudioFile(content, self.sample_rate, self.seconds, self.samples_digest)

    def read_states(self, blobs: Blobs) -> Named | None:
        if self.state_names is None:
            return None
        content = io.BytesIO(blobs.read(self.extent, f"sequence {quote(self.description.id)}"))
        _, states = (np.load(content, allow_pickle=False) for _ in range(2))
        return Named(self.state_names, states)

    def read_times(self, blobs: Blobs) -> list[str] | None:
        if self.times is None:
            return None
        content = blobs.read(self.times, f"sequence {quote(self.description.id)}")
        return list(pydantic_core.from_json(content))


class PackWriter:
    def __init__(self, blob: str, file: BinaryIO) -> None:
        self._blob = blob
        self._file = file
        self._offset = file.write(HEADER)

    def add(self, example: Example) -> Packed:
        content = example.content
        if isinstance(content, AudioFile):
            return Packed(
                example.description,
                self._append(content.encoded),
                seconds=content.seconds,
                sample_rate=content.sample_rate,
                samples_digest=content.samples_digest,
            )
        header = io.BytesIO()  # The values follow from where they lie, as they can be large.
        values = np.ascontiguousarray(content)
        npy_format.write_array_header_1_0(header, npy_format.header_data_from_array_1_0(values))
        alphabet, names, tail = example.alphabet, None, b""
        if example.states:
            names, tail = example.states.names, encode_array(example.states.codes)
        if alphabet or names:
            tail += pydantic_core.to_json([alphabet, names])
        extent = self._append(header.getvalue(), values.data.cast("B"), tail)
        times = self._append(pydantic_core.to_json(example.times)) if example.times else None
        return Packed(
            example.description,
            extent,
            len(content),
            times=times,
            alphabet=alphabet,
            state_names=names,
            n_missing=count_missing(values),
        )

    def _append(self, *parts: bytes | memoryview) -> Extent:
        extent = Extent(self._blob, self._offset, sum(map(len, parts)), digest_of(*parts))
        for part in parts:
            self._file.write(part)
        self._offset += extent.size
        return extent


def encode_array(values: Values) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, values, allow_pickle=False)
    return buffer.getvalue()


def decode_array(content: bytes) -> Values:
    values: Values = np.load(io.BytesIO(content), allow_pickle=False)
    return values
