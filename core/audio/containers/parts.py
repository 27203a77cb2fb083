"""Find the recordings in a file, and mend headers that declare less than is there.

libsndfile believes a header, and reads only the first of several files that were joined.
"""

import re
import struct
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from trellis_hmm.core.audio.containers.mp3 import mp3_parts
from trellis_hmm.core.audio.containers.recording import Part, Window, after_id3
from trellis_hmm.core.base.limits import MIB

_FLAC_MARKS = (b"fLaC\0\0\0\x22", b"fLaC\x80\0\0\x22")
_MP3_IN_WAV = re.compile(rb"RIFF.{4}WAVEfmt .{4}\x55\0", re.DOTALL)
_SLACK = 256  # bytes after the samples that are taken for padding
_MOST_CHUNKS = 1_000
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LIST", b"id3 ")


def parts_of(window: Window) -> list[Part]:
    start = after_id3(window)
    head = window.at(start, 8)
    if head.startswith(b"OggS"):
        return list(_ogg_links(window, start))
    if head in _FLAC_MARKS:
        return list(_flac_streams(window, start))
    if head[:4] in _CHUNKED or head.startswith(b".snd"):
        return list(_uncompressed(window, start))
    is_mp3 = start > 0 or re.match(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]", head)
    return (mp3_parts(window, start) if is_mp3 else []) or [Part(window)]


def _ogg_links(window: Window, place: int) -> Iterator[Part]:
    """A link of a chain begins with a page that is flagged as a first one."""
    starts, was_first = [0], True
    while len(page := window.at(place, 27 + 255)) >= 27:
        if not page.startswith(b"OggS"):
            place = window.find(b"OggS\0", place)
            continue
        is_first = bool(page[5] & 2)
        if is_first and not was_first:
            starts.append(place)
        was_first = is_first
        place += 27 + page[26] + sum(page[27 : 27 + page[26]])
    return (Part(window.part(*ends)) for ends in pairwise([*starts, window.size]))


def _flac_streams(window: Window, start: int) -> Iterator[Part]:
    """Each with its length set to unknown, which makes the decoder go on to the end."""
    size = window.size - 128 * (window.at(max(0, window.size - 128), 3) == b"TAG")
    while start < size:
        end = window.find(b"fLaC", start + 4)
        while end < size and window.at(end, 8) not in _FLAC_MARKS:
            end = window.find(b"fLaC", end + 4)
        end = min(end, size)
        head = window.at(start, min(26, end - start))
        declared = int.from_bytes(head[21:]) % 2**36
        header = head[:21] + bytes(byte & 0xF0 for byte in head[21:22]) + bytes(len(head[22:]))
        yield Part(window.part(start + len(head), end, header), declared)
        start = end


class _Chunks(NamedTuple):
    first: int
    size_format: str
    samples: bytes  # the name of the chunk that holds them
    alignment: int


class _Samples(NamedTuple):
    size_place: int
    size_format: str
    start: int
    declared: int  # bytes


_CHUNKED = {
    b"RIFF": _Chunks(12, "<I", b"data", 2),
    b"RF64": _Chunks(12, "<I", b"data", 2),
    b"RIFX": _Chunks(12, ">I", b"data", 2),
    b"FORM": _Chunks(12, ">I", b"SSND", 2),
    b"caff": _Chunks(8, ">Q", b"data", 1),
}


def _uncompressed(window: Window, start: int) -> Iterator[Part]:
    """A recorder that is stopped abruptly leaves a size of 0, or the last that it wrote."""
    while start < window.size:
        rest = window.part(start, window.size)
        samples = _find_samples(rest)
        end = _end_of_trailers(rest, samples.start + samples.declared) if samples else rest.size
        if samples and _MP3_IN_WAV.match(rest.at(0, 22)) and samples.declared < rest.size:
            # MP3 in a WAV, whose length libsndfile would estimate.
            yield from mp3_parts(rest.part(samples.start, rest.size), 0)
            return
        if samples and end is None:
            header = bytearray(rest.at(0, samples.start))
            largest = 256 ** struct.calcsize(samples.size_format) - 1
            size = min(rest.size - samples.start, largest)
            struct.pack_into(samples.size_format, header, samples.size_place, size)
            yield Part(rest.part(samples.start, rest.size, bytes(header)))
            return
        assert end is not None
        yield Part(rest.part(0, end))
        start += end


def _find_samples(window: Window) -> _Samples | None:
    head = window.at(0, 36).ljust(36, b"\0")
    if head.startswith(b".snd"):
        start, declared = struct.unpack_from(">II", head, 4)
        return _Samples(8, ">I", start, declared) if 24 <= start < MIB else None
    chunks = _CHUNKED[head[:4]]
    place, width = chunks.first, 4 + struct.calcsize(chunks.size_format)
    for _ in range(_MOST_CHUNKS):
        if len(chunk := window.at(place, width)) < width or place > 16 * MIB:
            break
        (size,) = struct.unpack(chunks.size_format, chunk[4:])
        if chunk[:4] == chunks.samples:
            if head[12:16] == b"ds64" and place >= 36:  # RF64 keeps its sizes there.
                return _Samples(28, "<Q", place + width, int.from_bytes(head[28:], "little"))
            return _Samples(place + 4, chunks.size_format, place + width, size)
        place += width + size + size % chunks.alignment
    return None


def _end_of_trailers(window: Window, place: int) -> int | None:
    """Where the next joined file begins, or else the size; None if samples go on at `place`."""
    mark, is_first = window.at(0, 4), True
    size_format = _CHUNKED[mark].size_format if mark in _CHUNKED else ">I"
    width = 4 + struct.calcsize(size_format)
    while window.size - place > _SLACK:
        place += window.at(place, 1) == b"\0"  # Not every writer pads an odd chunk.
        chunk = window.at(place, width)
        (size,) = struct.unpack(size_format, chunk[4:])
        if chunk.startswith(mark):
            return place
        if re.fullmatch(rb"[ -~]{4}", chunk[:4]) and place + width + size <= window.size + 1:
            place, is_first = place + width + size, False
        elif is_first and not (chunk.startswith(_TAGS) or _is_blank(window, place)):
            return None
        else:
            break
    return window.size


def _is_blank(window: Window, start: int) -> bool:
    return not any(window.at(at, MIB).strip(b"\0") for at in range(start, window.size, MIB))
