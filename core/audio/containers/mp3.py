"""Count an MP3's frames, since libsndfile stops at a length that it estimates or is told."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import soundfile

from trellis_hmm.core.audio.containers.recording import Part, Window, after_id3

_KILOBITS = {
    True: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),  # MPEG-1
    False: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
}
_RATE_DIVISORS = {3: 1, 2: 2, 0: 4}  # by the version's bits
_TRIMMED_FRAMES = 8  # more than an encoder's delay and padding take


class _Frame(NamedTuple):
    size: int
    samples: int
    tag_offset: int  # where a Xing or Info tag would be
    form: tuple[int, bool]  # the rate, and whether it is mono


@dataclass
class _Run:
    """Frames of one form, as one encoder wrote them."""

    start: int  # of its first frame
    audio_start: int  # after any Xing frame
    frame: _Frame
    declared: int | None  # frames, by its Xing tag
    count: int = 0


def mp3_parts(window: Window, start: int) -> list[Part]:
    """Nothing, unless frames of layer III begin near `start`."""
    runs = list(_runs(window, start))
    if not runs:
        return []
    starts = [0, *(run.start for run in runs[1:])]
    parts = []
    for run, first, end in zip(runs, starts, [*starts[1:], window.size], strict=True):
        part = window.part(first, end)
        if not _is_announced(run, part):
            part = window.part(run.audio_start, end, _xing_frame(window, run))
        parts.append(Part(part, (run.count - _TRIMMED_FRAMES) * run.frame.samples))
    return parts


def _runs(window: Window, place: int) -> Iterator[_Run]:
    run = None
    while place < window.size:
        head = window.at(place, 48)
        if (frame := _frame(head[:4])) is None:
            place = _next_frames(window, place)
            continue
        tag = head[frame.tag_offset :]
        is_tag = tag[:4] in (b"Xing", b"Info") and len(tag) >= 12
        if run is None or is_tag or frame.form != run.frame.form:
            if run and run.count:
                yield run
            declared = int.from_bytes(tag[8:12]) if is_tag and tag[7] & 1 else None
            run = _Run(place, place + frame.size * is_tag, frame, declared)
        run.count += not is_tag
        place += frame.size
    if run and run.count:
        yield run


def _next_frames(window: Window, place: int) -> int:
    """Past tags and junk, to where three frames follow one another, as chance rarely has it."""
    while place < window.size:
        place = window.find(b"\xff", after_id3(window, place))
        ahead, n_frames = place, 0
        while n_frames < 3 and (frame := _frame(window.at(ahead, 4))):
            ahead, n_frames = ahead + frame.size, n_frames + 1
        if n_frames == 3:
            break
        place += 1
    return place


def _frame(header: bytes) -> _Frame | None:
    if len(header) < 4 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2:
        return None
    return _layer_3_frame(header[1] >> 3 & 3, header[2], header[3] >> 6 == 3)


@cache
def _layer_3_frame(version: int, rates: int, is_mono: bool) -> _Frame | None:
    is_first = version == 3
    kilobits, rate_index = _KILOBITS[is_first][rates >> 4], rates >> 2 & 3
    if version not in _RATE_DIVISORS or not kilobits or rate_index == 3:
        return None
    rate = (44100, 48000, 32000)[rate_index] // _RATE_DIVISORS[version]
    samples = 1152 if is_first else 576
    side_information = (17 if is_mono else 32) if is_first else (9 if is_mono else 17)
    size = samples * kilobits * 125 // rate + (rates >> 1 & 1)
    return _Frame(size, samples, 4 + side_information, (rate, is_mono))


def _is_announced(run: _Run, part: Window) -> bool:
    if run.declared:
        return run.declared >= run.count
    try:
        with soundfile.SoundFile(part) as file:
            return bool(file.frames >= run.count * run.frame.samples)
    except soundfile.LibsndfileError:
        return False
    finally:
        part.seek(0)


def _xing_frame(window: Window, run: _Run) -> bytes:
    """An empty frame that declares the true count."""
    _, version, rates, mode = window.at(run.start, 4)
    header = bytes([0xFF, version | 1, 0x90 | rates & 0x0C, mode])  # no checksum; a middling size
    frame = _frame(header)
    assert frame is not None
    tag = b"Xing" + (1).to_bytes(4) + run.count.to_bytes(4)
    return (header.ljust(frame.tag_offset, b"\0") + tag).ljust(frame.size, b"\0")
