"""Decode with FFmpeg, through PyAV: what phones and browsers record."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from trellis_hmm.core.audio.containers.recording import Recording, Window, after_id3, damaged
from trellis_hmm.core.base.arrays import Singles
from trellis_hmm.core.errors import InvalidInput

if TYPE_CHECKING:
    import av

_DEMUXERS = {
    "mov": rb".{4}ftyp",
    "matroska": rb"\x1a\x45\xdf\xa3",
    "aac": rb"\xff[\xf0\xf1\xf8\xf9]",
    "amr": rb"#!AMR(-WB)?\n",
    "asf": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "ogg": rb"OggS.{24}(\x7fFLAC|Speex  |\x80theora|fishead)",
    "nistsphere": rb"NIST_1A.*embedded-shorten",
}
_WITH_DURATION = ("mov", "matroska")  # That of the others is an estimate.
_AMR_PAUSE_BYTES = 6


def demuxer_for(window: Window) -> str | None:
    head = window.at(after_id3(window), 1024)
    return next((name for name, mark in _DEMUXERS.items() if re.match(mark, head, re.DOTALL)), None)


@contextmanager
def open_media(window: Window, demuxer: str, where: str) -> Iterator[Recording]:
    import av  # It is slow to load, and most recordings do without it.

    def blocks(stream: av.AudioStream, rate: int) -> Iterator[Singles]:
        n_samples = 0
        with _reporting_damage(where):
            for block in _decoded(container, stream, rate):
                n_samples += len(block)
                yield block
        if demuxer == "mov" and sum(name == b"ftyp" for name in _boxes(window)) > 1:
            raise damaged(where, "several files were joined into it")
        if demuxer == "ogg" and not _has_last_page(window):
            raise damaged(where, f"it breaks off after {n_samples / rate:.2f} s")
        # With video, the container's duration may be that of the pictures.
        is_known = demuxer in _WITH_DURATION and not container.streams.video
        declared = (container.duration or 0) / av.time_base if is_known else 0
        if n_samples and n_samples / rate < 0.98 * declared - 0.15:
            raise damaged(where, f"it breaks off after {n_samples / rate:.2f} s")

    # Without these, FFmpeg follows an uploaded playlist to URLs and local files.
    no_playlists = {"format_whitelist": demuxer, "protocol_whitelist": "none"}
    is_before_19 = int(av.__version__.partition(".")[0]) < 19  # which dropped this argument
    lenient: dict[str, Any] = {"metadata_errors": "ignore"} if is_before_19 else {}
    with _reporting_damage(where):
        container = av.open(window, "r", demuxer, container_options=no_playlists, **lenient)
    with container:
        if not container.streams.audio or container.streams.audio[0].codec_context is None:
            raise InvalidInput(f"{where} has no audio track that can be decoded")
        stream = container.streams.audio[0]
        yield Recording(stream.rate, blocks(stream, stream.rate))


def _has_last_page(window: Window) -> bool:
    tail = window.at(max(0, window.size - 2**16), 2**16)  # No page of an Ogg is longer.
    return re.search(rb"OggS\0[\x04\x05]", tail) is not None


def _boxes(window: Window) -> Iterator[bytes]:
    """The names of an MP4's outermost boxes."""
    place = 0
    while (size := int.from_bytes(window.at(place, 4))) >= 8:
        yield window.at(place + 4, 4)
        place += size


def _decoded(
    container: "av.container.InputContainer", stream: "av.AudioStream", rate: int
) -> Iterator[Singles]:
    import av

    to_floats = av.AudioResampler(format="fltp", rate=rate)
    is_amr = stream.codec_context.name.startswith("amr")
    for packet in container.demux(stream):
        if is_amr and 0 < packet.size <= _AMR_PAUSE_BYTES:  # FFmpeg cannot decode comfort noise.
            yield np.zeros((rate // 50, 1), np.float32)
            continue
        for frame in packet.decode():
            for converted in to_floats.resample(frame):
                yield np.asarray(converted.to_ndarray(), np.float32).T


@contextmanager
def _reporting_damage(where: str) -> Iterator[None]:
    import av

    try:
        yield
    except (av.FFmpegError, ValueError) as error:
        raise damaged(where, getattr(error, "strerror", None) or str(error)) from None
