"""A pack is the blob of one upload: a header, then each example's bytes back to back.

Audio is kept as it was uploaded and arrays as .npy. The rows say where each example lies.
"""

import io
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from trellis_hmm.core.arrays import Values
from trellis_hmm.core.data.examples import AudioFile, Description, Example
from trellis_hmm.core.registry.names import quoted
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

    @classmethod
    def from_row(cls, row: SequenceRow) -> "Packed":
        return cls(
            Description(row.id, row.label, row.speaker, row.split, row.transcript, row.weight),
            Extent(row.pack, row.offset, row.size, row.digest),
            row.length,
            row.seconds,
            row.sample_rate,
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
        }

    def read(self, blobs: Blobs) -> Values | AudioFile:
        content = blobs.read(self.extent, f"sequence {quoted(self.description.id)}")
        if self.sample_rate is None or self.seconds is None:
            return decode_array(content)
        return AudioFile(content, self.sample_rate, self.seconds)


class PackWriter:
    def __init__(self, blob: str, file: BinaryIO) -> None:
        self._blob = blob
        self._file = file
        self._offset = file.write(HEADER)

    def add(self, example: Example) -> Packed:
        content = example.content
        if isinstance(content, AudioFile):
            extent = self._append(content.encoded)
            return Packed(example.description, extent, None, content.seconds, content.sample_rate)
        return Packed(example.description, self._append(encode_array(content)), len(content))

    def _append(self, content: bytes) -> Extent:
        extent = Extent(self._blob, self._offset, len(content), digest_of(content))
        self._file.write(content)
        self._offset += len(content)
        return extent


def encode_array(values: Values) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, values, allow_pickle=False)
    return buffer.getvalue()


def decode_array(content: bytes) -> Values:
    values: Values = np.load(io.BytesIO(content), allow_pickle=False)
    return values
