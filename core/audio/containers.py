"""Open encoded audio by its content: soundfile for most formats, PyAV for m4a and webm."""

import io
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO, NamedTuple

import numpy as np
import soundfile

from trellis_hmm.core.base.arrays import Singles
from trellis_hmm.core.errors import InvalidInput

_BLOCK_VALUES = 2**18
_FARTHEST_SEEK = 2**40
_UNRECOGNISED_FORMAT = 1  # libsndfile's error code
_UNKNOWN_LENGTH = 0x7F000000  # Recorders that write to a pipe declare at least this many bytes.
_SHORT_CHUNK = re.compile(r"(?:data|SSND|Data Size|Riff size|riff)\s*: (\d+) \(should be (\d+)\)")

# Without these, FFmpeg follows an uploaded playlist to URLs and local files.
_NO_PLAYLISTS = {"format_whitelist": "mov,matroska", "protocol_whitelist": "none"}


class NotAudio(InvalidInput):
    """Bytes in no audio format at all, as opposed to a damaged recording."""


class Recording(NamedTuple):
    sample_rate: int
    blocks: Iterator[Singles]  # each (samples, channels), on a scale of ±1


def open_recording(encoded: bytes | IO[bytes], where: str) -> AbstractContextManager[Recording]:
    """A file must be seekable; it is read from its start, a block at a time."""
    source = _Source(io.BytesIO(encoded) if isinstance(encoded, bytes) else encoded)
    is_media = source.head[4:8] == b"ftyp" or source.head.startswith(b"\x1a\x45\xdf\xa3")
    return _open_media(source, where) if is_media else _open_sound_file(source, where)


class _Source:
    """A damaged header can send a decoder anywhere, and its C callbacks cannot raise."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.read, self.tell = file, file.read, file.tell
        self._size = file.seek(0, io.SEEK_END)
        file.seek(0)
        self.head = file.read(4096)
        file.seek(0)

    def seek(self, offset: int, whence: int = 0, /) -> int:
        place = offset + (0, self.tell(), self._size)[whence]
        return self._file.seek(min(max(place, 0), _FARTHEST_SEEK))


@contextmanager
def _open_sound_file(source: _Source, where: str) -> Iterator[Recording]:
    try:
        with soundfile.SoundFile(source) as file:
            yield Recording(file.samplerate, _sound_file_blocks(file, source.head, where))
    except soundfile.LibsndfileError as error:
        if error.code == _UNRECOGNISED_FORMAT:
            raise NotAudio(
                f"{where} is not in a known audio format, such as WAV, FLAC, MP3, Ogg, m4a or webm"
            ) from None
        raise _damaged(where, error.error_string) from None


def _sound_file_blocks(file: soundfile.SoundFile, head: bytes, where: str) -> Iterator[Singles]:
    n_samples = 0
    while len(block := file.read(_BLOCK_VALUES // file.channels, "float32", always_2d=True)):
        n_samples += len(block)
        yield block
    if n_samples and _is_cut_short(file, head, n_samples):
        raise _damaged(where, f"it breaks off after {n_samples / file.samplerate:.2f} s")


def _is_cut_short(file: soundfile.SoundFile, head: bytes, n_samples: int) -> bool:
    """libsndfile reads what is there without complaint; only its log tells of the rest."""
    if file.format == "MP3":  # The length is a guess unless the encoder recorded it.
        has_length = re.search(b"Xing|Info", head) is not None
        return has_length and n_samples < 0.98 * int(file.frames)
    if file.format == "OGG":
        return "lacks an end-of-stream" in file.extra_info
    if file.format == "NIST" and (count := re.search(rb"sample_count -i (\d{1,12})", head[:1024])):
        return n_samples < int(count[1])
    if chunk := _SHORT_CHUNK.search(file.extra_info):
        return int(chunk[2]) + 1 < int(chunk[1]) < _UNKNOWN_LENGTH
    return n_samples < int(file.frames) < _UNKNOWN_LENGTH


@contextmanager
def _open_media(source: _Source, where: str) -> Iterator[Recording]:
    try:
        import av
    except ImportError:
        raise InvalidInput(
            f"{where} is m4a or webm, which needs the optional `media` extra on the server: "
            'run pip install ".[media]" in a clone of Trellis, or send WAV, FLAC, MP3 or Ogg'
        ) from None

    def blocks(stream: av.AudioStream, rate: int) -> Iterator[Singles]:
        to_floats = av.AudioResampler(format="fltp", rate=rate)
        n_samples = 0
        for frame in container.decode(stream):
            for converted in to_floats.resample(frame):
                n_samples += converted.samples
                yield np.asarray(converted.to_ndarray(), np.float32).T
        # With video, the container's duration may be that of the pictures.
        declared = 0 if container.streams.video else (container.duration or 0) / av.time_base
        if n_samples and n_samples / rate < 0.98 * declared - 0.15:
            raise _damaged(where, f"it breaks off after {n_samples / rate:.2f} s")

    try:
        with av.open(
            source, "r", container_options=_NO_PLAYLISTS, metadata_errors="ignore"
        ) as container:
            if not container.streams.audio or container.streams.audio[0].codec_context is None:
                raise InvalidInput(f"{where} has no audio track that can be decoded")
            stream = container.streams.audio[0]
            yield Recording(stream.rate, blocks(stream, stream.rate))
    except InvalidInput:
        raise
    except (av.FFmpegError, ValueError) as error:
        raise _damaged(where, getattr(error, "strerror", str(error))) from None


def _damaged(where: str, cause: str) -> InvalidInput:
    return InvalidInput(
        f"{where} is truncated or damaged ({cause.rstrip('. ')}); "
        "a recording must be whole and at least 25 ms long"
    )
