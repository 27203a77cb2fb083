import struct

import numpy as np
import pytest
import soxr
from support.audio import encode, speech
from support.damage import damaged_copies

from trellis_hmm.core.audio.decoding import decode_audio, probe_audio, stream_audio
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.errors import InvalidInput, TooLarge

VOICE = speech(2.0)
LOSSLESS = [
    *[("WAV", subtype) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")],
    *[(name, "PCM_16") for name in ("WAVEX", "RF64", "W64", "FLAC", "AIFF", "CAF", "AU", "NIST")],
]
LOSSY = [
    ("WAV", "PCM_U8"),
    ("WAV", "ULAW"),
    ("WAV", "IMA_ADPCM"),
    ("WAV", "GSM610"),
    ("MP3", None),
    ("OGG", "VORBIS"),
    ("OGG", "OPUS"),
    ("mp4", None),
    ("webm", None),
]


def decoded(encoded, rate=16000):
    return decode_audio(probe_audio(encoded, "clip"), rate)


@pytest.mark.parametrize("encoding", LOSSLESS, ids=str)
def test_lossless_formats_give_the_samples(encoding):
    np.testing.assert_allclose(decoded(encode(VOICE, 16000, *encoding)), VOICE, atol=2**-14)


@pytest.mark.parametrize("encoding", LOSSY, ids=str)
def test_lossy_formats_share_the_scale(encoding):
    samples = decoded(encode(VOICE, 16000, *encoding))
    assert len(samples) == pytest.approx(len(VOICE), abs=2400)
    assert np.linalg.norm(samples) == pytest.approx(np.linalg.norm(VOICE), rel=0.1)


def test_stereo_with_a_silent_channel_is_mixed_down():
    stereo = np.column_stack([VOICE, np.zeros_like(VOICE)])
    np.testing.assert_allclose(decoded(encode(stereo)), VOICE / 2, atol=2**-14)


def test_streaming_resamples_as_one_call_would():
    samples = np.tile(speech(0.5, 44100), 14)
    audio = probe_audio(encode(samples, 44100, "WAV", "FLOAT"), "clip")
    blocks = list(stream_audio(audio, 16000))
    assert (audio.sample_rate, audio.seconds) == (44100, 7)
    assert len(blocks) > 2
    expected = soxr.resample(samples, 44100, 16000)
    np.testing.assert_allclose(np.concatenate(blocks), expected, atol=1e-5)


@pytest.mark.parametrize(
    "encoded",
    [b"", encode(VOICE)[:44], encode(VOICE)[:20], encode(VOICE[:0]), encode(VOICE[:160])],
    ids=["nothing", "bare header", "half a header", "no samples", "10 ms"],
)
def test_too_little_audio_is_refused_with_the_minimum(encoded):
    with pytest.raises(InvalidInput, match=r"^a\.wav .*25 ms"):
        probe_audio(encoded, "a.wav")


@pytest.mark.parametrize(
    "samples", [np.zeros(8000), np.full(8000, 0.25), np.column_stack([VOICE, -VOICE])]
)
def test_digital_silence_is_refused(samples):
    with pytest.raises(InvalidInput, match="digital silence"):
        probe_audio(encode(samples, 16000, "WAV", "FLOAT"), "clip")


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_a_sample_that_is_not_finite_is_located(value):
    samples = VOICE.copy()
    samples[8000] = value
    with pytest.raises(InvalidInput, match=r"sample at 0\.500 s"):
        probe_audio(encode(samples, 16000, "WAV", "FLOAT"), "clip")


@pytest.mark.parametrize("encoding", LOSSLESS + LOSSY, ids=str)
def test_a_truncated_file_is_refused(encoding):
    encoded = encode(np.tile(VOICE, 2), 16000, *encoding)
    with pytest.raises(InvalidInput, match="truncated"):
        probe_audio(encoded[: len(encoded) * 3 // 4], "clip")


@pytest.mark.parametrize("length", [0xFFFFFFFF, 0x7FFFF000])
def test_a_wav_written_to_a_pipe_is_whole(length):
    encoded = bytearray(encode(VOICE))
    encoded[4:8] = encoded[40:44] = struct.pack("<I", length)
    assert probe_audio(bytes(encoded), "clip").seconds == 2


def test_a_long_recording_is_refused():
    with pytest.raises(TooLarge, match="AUDIO_SECONDS"):
        probe_audio(encode(VOICE), "clip", Limits(audio_seconds=1))


def test_a_playlist_is_not_followed(tmp_path):
    (tmp_path / "a.wav").write_bytes(encode(VOICE))
    with pytest.raises(InvalidInput, match="not in a known audio format"):
        probe_audio(f"ffconcat version 1.0\nfile {tmp_path / 'a.wav'}\n".encode(), "list.m4a")


@pytest.mark.parametrize("container", ["WAV", "FLAC", "AIFF", "OGG", "MP3", "mp4", "webm"])
def test_damaged_audio_decodes_or_is_refused(container):
    n_refused = 0
    for copy in damaged_copies(encode(VOICE[:2400], 16000, container), 50):
        try:
            audio = probe_audio(copy, "clip")
        except InvalidInput:
            n_refused += 1
        else:
            assert np.isfinite(decode_audio(audio, 16000)).all()
    assert n_refused
