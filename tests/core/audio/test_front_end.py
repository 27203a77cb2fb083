import random

import kaldi_native_fbank as knf
import numpy as np
import pytest
import soxr
from pydantic import ValidationError
from support.audio import encode, noise, speech

from trellis_hmm.core.audio.decoding import probe_audio
from trellis_hmm.core.audio.mfcc import Mfcc
from trellis_hmm.core.errors import InvalidInput

VOICE = speech()
DEFAULT = Mfcc(sample_rate=16000)
PLAIN = Mfcc(sample_rate=16000, trim_silence=False, normalize_level=False)
FRAMES = DEFAULT.extract_samples(VOICE, "clip").frames
PITCH = 20


def extract(samples, rate=16000, front_end=DEFAULT):
    return front_end.extract(probe_audio(encode(samples, rate), "clip"), "clip")


def test_the_frames_are_kaldis():
    wave = (VOICE * 32768).tolist()
    options = knf.MfccOptions()
    options.frame_opts.dither, options.frame_opts.window_type = 0, "hamming"
    options.num_ceps, options.mel_opts.num_bins = 20, 26
    mfcc = knf.OnlineMfcc(options)
    mfcc.accept_waveform(16000, wave)
    cepstra = np.array([mfcc.get_frame(i) for i in range(mfcc.num_frames_ready)])
    pitch = knf.compute_and_process_kaldi_pitch(
        knf.PitchExtractionOptions(), knf.ProcessPitchOptions(add_raw_log_pitch=True), wave
    )
    expected = knf.compute_deltas(knf.DeltaOptions(), np.column_stack([cepstra, pitch[:, -1]]))
    frames = PLAIN.extract_samples(VOICE, "clip").frames
    assert (frames.shape, frames.dtype) == ((98, 63), np.float32)
    np.testing.assert_allclose(frames, expected, atol=1e-3)


@pytest.mark.parametrize("rate", [8000, 11025, 16000])
def test_pitch_is_in_log_hertz_and_frames_keep_time(rate):
    samples = np.concatenate([speech(1, rate, 120)] * 5 + [speech(1, rate, 200)])
    frames = Mfcc(sample_rate=rate).extract_samples(samples, "clip").frames
    assert len(frames) == 598
    np.testing.assert_allclose(
        np.exp(frames[[5, 495, 503, 590], PITCH]), [120, 120, 200, 200], 0.02
    )


def test_a_long_recording_has_no_seams():
    samples = np.concatenate([speech(1, 4000, 120)] * 31 + [speech(1, 4000, 200)])
    frames = Mfcc(sample_rate=4000).extract_samples(samples, "clip").frames
    np.testing.assert_allclose(np.exp(frames[5:3095, PITCH]), 120, 0.02)
    np.testing.assert_allclose(np.exp(frames[3103:-5, PITCH]), 200, 0.02)


def test_digital_silence_around_speech_changes_only_the_offset():
    features = DEFAULT.extract_samples(np.pad(VOICE, (12345, 20000)), "clip")
    np.testing.assert_array_equal(features.frames, FRAMES)
    assert features.offset_seconds == 12345 / 16000


@pytest.mark.parametrize("level", [1e-4, 1e-3, 5e-3])
def test_faint_noise_around_speech_is_cut_to_a_margin(level):
    features = extract(np.concatenate([noise(1, level), VOICE, noise(2, level)]))
    margin = round((1 - features.offset_seconds) * 100)
    assert 0 <= margin <= 5
    assert len(features.frames) <= len(FRAMES) + 10
    np.testing.assert_allclose(features.frames[margin:][5:90], FRAMES[5:90], atol=0.3)


def test_digital_silence_inside_speech_is_like_faint_noise():
    gap, hiss = (
        DEFAULT.extract_samples(np.concatenate([VOICE, pause, VOICE]), "clip").frames[110:135, :20]
        for pause in (np.zeros(8000), noise(0.5, 2e-4))
    )
    np.testing.assert_allclose(gap.mean(axis=0), hiss.mean(axis=0), atol=4)


def test_level_and_offset_do_not_matter():
    frames = DEFAULT.extract_samples(VOICE / 20 + 0.1, "clip").frames
    np.testing.assert_allclose(frames, FRAMES, atol=0.02)


@pytest.mark.parametrize("rate", [44100, 48000])
def test_a_higher_rate_gives_the_same_frames(rate):
    features = extract(soxr.resample(VOICE, 16000, rate), rate)
    assert features.warnings == []
    assert np.abs(features.frames - FRAMES).mean() < 0.2


@pytest.mark.parametrize(
    ("samples", "rate", "warning"),
    [
        (speech(rate=8000), 8000, "band above 4000 Hz is missing"),
        (np.clip(VOICE * 6, -1, 1), 16000, "is clipped"),
        (np.clip(speech(rate=48000) * 6, -1, 1) / 4, 48000, "is clipped"),
        (VOICE / 200, 16000, "very quiet"),
    ],
)
def test_a_poor_recording_gets_a_warning(samples, rate, warning):
    (given,) = extract(samples, rate).warnings
    assert given.startswith("clip ")
    assert warning in given


def test_mean_removal_centres_the_static_features():
    frames = Mfcc(remove_mean=True).extract_samples(VOICE, "clip").frames
    np.testing.assert_allclose(frames[:, :21], FRAMES[:, :21] - FRAMES[:, :21].mean(0), atol=1e-3)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (VOICE[:380], "minimum is 25 ms"),
        (VOICE[:0], "minimum is 25 ms"),
        (np.zeros(1000), "digital silence"),
        (np.full(1000, np.nan), "must be finite"),
        (np.ones((1000, 2)), "must be mono"),
    ],
)
def test_unusable_samples_are_refused(samples, cause):
    with pytest.raises(InvalidInput, match=cause):
        DEFAULT.extract_samples(samples, "clip")


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100])
def test_the_shortest_recording_that_is_accepted_gives_a_frame(rate):
    assert extract(VOICE[: int(0.025 * rate)], rate).frames.shape == (1, 63)


@pytest.mark.parametrize(
    ("rates", "chosen"), [([], 16000), ([48000], 16000), ([8000], 8000), ([44100, 11025], 11025)]
)
def test_the_rate_follows_the_corpus(rates, chosen):
    assert Mfcc().resolved(rates).sample_rate == chosen
    assert DEFAULT.resolved(rates) == DEFAULT


def test_settings_round_trip_and_show_in_the_fingerprint():
    copy = Mfcc.model_validate_json(DEFAULT.model_dump_json())
    assert copy.fingerprint == DEFAULT.fingerprint != PLAIN.fingerprint


@pytest.mark.parametrize(
    "settings",
    [{"cepstra": 26}, {"shift_seconds": 0.1}, {"mel_bins": 128}, {"dither": 1}, {"sample_rate": 1}],
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(ValidationError, match=next(iter(settings))):
        Mfcc(**settings)


def test_every_valid_setting_gives_finite_frames():
    rng, n_valid = random.Random(0), 0
    choices = {
        "sample_rate": [4000, 8000, 11025, 22050, 44101, 96000],
        "window_seconds": [0.005, 0.0123, 0.025, 0.2],
        "shift_seconds": [0.002, 0.00333, 0.01, 0.2],
        "cepstra": [1, 2, 12, 64],
        "mel_bins": [3, 13, 65, 128],
        "pitch": ["log", "relative", "none"],
        "differences": [0, 1, 2],
        "trim_silence": [True, False],
        "normalize_level": [True, False],
    }
    while n_valid < 80:
        try:
            front_end = Mfcc(**{name: rng.choice(values) for name, values in choices.items()})
        except ValidationError:
            continue
        n_valid += 1
        seconds = front_end.window_seconds + rng.choice([0.0003, 0.003, 0.1])
        samples = noise(seconds, rng.choice([1e-30, 0.1, 1e8]), front_end.sample_rate)
        samples[rng.choice([1, len(samples)]) :] = 0
        frames = front_end.extract_samples(samples, "clip").frames
        assert frames.shape[1] == front_end.dimension
        assert len(frames) and np.isfinite(frames).all(), front_end
