"""Synthetic speech, and its encodings."""

import io

import av
import numpy as np
import scipy.signal
import soundfile

_CODECS = {"mp4": "aac", "adts": "aac", "webm": "libopus"}


def speech(seconds=1.0, rate=16000, pitch=140.0, seed=0):
    """A vowel with a little breath, whose loudness rises and falls like syllables."""
    times = np.arange(round(seconds * rate)) / rate
    harmonics = np.arange(1, int(0.45 * rate / pitch))[:, None] * pitch
    gains = sum(1 / (1 + ((harmonics - formant) / 150) ** 2) for formant in (500, 1500, 2500))
    voice = (gains * np.sin(2 * np.pi * harmonics * times + harmonics)).sum(axis=0)
    breath = scipy.signal.lfilter([1], [1, -0.5], noise(seconds, 0.05, rate, seed))
    samples = (voice + breath) * (1.2 - np.cos(2 * np.pi * 3 * times))
    return (0.5 * samples / np.abs(samples).max()).astype(np.float32)


def noise(seconds, level, rate=16000, seed=1):
    return np.random.default_rng(seed).normal(0, level, round(seconds * rate)).astype(np.float32)


def encode(samples, rate=16000, container="WAV", subtype=None):
    if container in _CODECS:
        return encode_media(samples, rate, container, _CODECS[container])
    output = io.BytesIO()
    soundfile.write(output, samples, rate, subtype, format=container)
    return output.getvalue()


def encode_media(samples, rate, container, codec):
    output = io.BytesIO()
    with av.open(output, "w", format=container) as file:
        stream = file.add_stream(codec, rate=rate, layout="mono")
        frame = av.AudioFrame.from_ndarray(samples[None], format="flt", layout="mono")
        frame.sample_rate, frame.pts = rate, 0
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return output.getvalue()
