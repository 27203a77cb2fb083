"""A recording is read to its real end or refused, whatever its header claims."""

import io
import random
import struct

import av
import numpy as np
import pytest
import soundfile
from support.audio import encode, encode_media, noise, speech
from support.damage import damaged_copies
from support.uploads import SAMPLES

from trellis_hmm.core.audio.decoding import AudioFile, decode_audio, probe_audio, stream_file
from trellis_hmm.core.errors import InvalidInput

VOICE = speech(1.0)
ID3 = b"ID3\4\0\0\0\0\x40\0" + random.Random(0).randbytes(8192)
ID3V1 = b"TAG" + b"x" * 125


def seconds(encoded):
    audio = probe_audio(encoded, "clip")
    assert len(decode_audio(audio, audio.sample_rate)) == round(audio.seconds * audio.sample_rate)
    return audio.seconds


def amr(modes):
    """Frames of 20 ms: mode 7 is speech, 8 comfort noise and 15 nothing."""
    rng, sizes = random.Random(0), {7: 31, 8: 5, 15: 0}
    return b"#!AMR\n" + b"".join(bytes([m << 3 | 4]) + rng.randbytes(sizes[m]) for m in modes)


def replaced(encoded, place, layout, value):
    return encoded[:place] + struct.pack(layout, value) + encoded[place + struct.calcsize(layout) :]


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [
        ("s01_vbr_no_xing.mp3", 3.0, 3.15),
        ("s17_chained.opus", 1.0, 1.0),
        ("r01_phone.m4a", 0.512, 0.512),
        ("r02_adts.aac", 0.576, 0.576),
        ("r03_piped.flac", 0.5, 0.5),
        ("r05_size_zero.wav", 0.1, 0.1),
    ],
)
def test_ordinary_recordings_are_whole(name, least, most):
    assert least <= seconds((SAMPLES / name).read_bytes()) <= most
    with (SAMPLES / name).open("rb") as file, stream_file(file, name, 16000) as (_, blocks):
        assert least - 1e-3 <= sum(map(len, blocks)) / 16000 <= most + 1e-3


@pytest.mark.parametrize("declared", [0, 1000])
@pytest.mark.parametrize(
    ("container", "mark", "offset", "layout"),
    [
        ("WAV", b"data", 4, "<I"),
        ("RF64", b"ds64", 16, "<Q"),
        ("AIFF", b"SSND", 4, ">I"),
        ("CAF", b"data", 4, ">Q"),
        ("AU", b".snd", 8, ">I"),
        ("FLAC", b"fLaC", 22, ">I"),
    ],
)
def test_a_header_that_declares_too_little_is_not_believed(
    container, mark, offset, layout, declared
):
    whole = encode(VOICE, 16000, container, "PCM_16")
    short = replaced(whole, whole.index(mark) + offset, layout, declared)
    assert probe_audio(short, "a").samples_digest == probe_audio(whole, "b").samples_digest


@pytest.mark.parametrize("rate", [8000, 22050, 44100])
@pytest.mark.parametrize("fault", ["too few frames", "no tag"])
def test_an_mp3_is_as_long_as_its_frames(rate, fault):
    loud_then_quiet = np.append(noise(0.3, 0.2, rate), noise(2.7, 1e-4, rate))
    whole = encode(np.column_stack([loud_then_quiet] * 2), rate, "MP3")
    tag = whole.index(b"Xing")
    if fault == "no tag":
        changed = whole[whole.index(whole[:2], tag + 150) :]
    else:
        changed = replaced(whole, tag + 8, ">I", 10)
    assert 3 <= seconds(ID3 + changed + ID3V1) < 3.3


@pytest.mark.parametrize("second", [(16000, 1), (48000, 2)], ids=["alike", "unlike"])
@pytest.mark.parametrize(
    "encoding", [("WAV",), ("AIFF",), ("FLAC",), ("MP3",), ("OGG", "VORBIS"), ("OGG", "OPUS")]
)
def test_files_that_were_joined_are_all_read(encoding, second):
    rate, channels = second
    other = encode(np.column_stack([speech(0.5, rate)] * channels), rate, *encoding)
    assert seconds(encode(VOICE, 16000, *encoding) + other) == pytest.approx(1.5, abs=1e-3)


@pytest.mark.parametrize("container", ["adts", "webm", "mp4"])
def test_joined_phone_recordings_are_whole_or_refused(container):
    try:
        assert seconds(encode(VOICE, 16000, container) * 2) >= 2
    except InvalidInput as error:
        assert "damaged" in str(error)


@pytest.mark.parametrize("container", ["WAV", "FLAC", "MP3"])
@pytest.mark.parametrize(
    "trailer", [ID3V1, ID3, bytes(4000), b"LIST" + struct.pack("<I", 900) + b"x" * 900], ids=len
)
def test_tags_and_padding_are_not_sound(container, trailer):
    plain = encode(VOICE, 16000, container)
    expected, _ = soundfile.read(io.BytesIO(plain), dtype="float32")
    np.testing.assert_allclose(
        decode_audio(probe_audio(plain + trailer, "clip"), 16000), expected, atol=1e-6
    )


@pytest.mark.parametrize("encoding", [("FLAC",), ("MP3",), ("OGG", "VORBIS"), ("OGG", "OPUS")])
def test_a_recording_with_a_hole_is_never_shortened(encoding):
    whole = encode(np.tile(VOICE, 8), 16000, *encoding)
    try:
        assert seconds(whole[: len(whole) // 2] + whole[len(whole) // 2 + 3000 :]) == 8
    except InvalidInput as error:
        assert "damaged" in str(error)


def test_an_mp3_with_a_large_tag_is_still_found_truncated():
    with pytest.raises(InvalidInput, match="truncated"):
        probe_audio(ID3 + encode(VOICE, 16000, "MP3")[:-2000], "clip")


@pytest.mark.parametrize("encoding", [("ogg", "flac"), ("wav", "libmp3lame"), ("adts", "aac")])
def test_other_pairs_of_container_and_codec_are_whole_or_refused(encoding):
    encoded = encode_media(np.tile(VOICE, 4), 16000, *encoding)
    assert 4 <= seconds(encoded) < 4.2
    with pytest.raises(InvalidInput, match="truncated"):
        probe_audio(encoded[: len(encoded) * 2 // 3], "clip")


def test_amr_keeps_its_pauses():
    assert seconds(amr([7] * 10 + [8] + [15] * 7 + [7] * 7)) == 0.5


def test_what_was_stored_still_decodes_if_its_unread_part_is_damaged():
    first = encode(VOICE, 16000, "OGG", "OPUS")
    with pytest.raises(InvalidInput, match="damaged"):
        probe_audio(first + first[:60], "clip")
    assert len(decode_audio(AudioFile(first + first[:60], 16000, 1.0), 16000)) == 16000


def test_pyav_19_is_not_given_the_argument_that_it_dropped(monkeypatch):
    encoded, real_open = encode(VOICE, 16000, "mp4"), av.open

    def open_19(file, mode, format, container_options):
        return real_open(file, mode, format, container_options=container_options)

    monkeypatch.setattr(av, "__version__", "19.0.0")
    monkeypatch.setattr(av, "open", open_19)
    assert seconds(encoded) >= 1


@pytest.mark.parametrize(
    "name", ["s01_vbr_no_xing.mp3", "s17_chained.opus", "r02_adts.aac", "r03_piped.flac", "amr"]
)
def test_damaged_copies_decode_or_are_refused(name):
    n_refused = 0
    for copy in damaged_copies(
        amr([7] * 9) if name == "amr" else (SAMPLES / name).read_bytes(), 40
    ):
        try:
            audio = probe_audio(copy, "clip")
        except InvalidInput:
            n_refused += 1
        else:
            assert np.isfinite(decode_audio(audio, 16000)).all()
    assert n_refused
