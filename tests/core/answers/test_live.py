import numpy as np
import pytest
from support.audio import encode
from support.voices import clip, talk, voice_model

from trellis_hmm.core.answers import live
from trellis_hmm.core.answers.labels import classify
from trellis_hmm.core.answers.live import Listener, LiveOptions
from trellis_hmm.core.errors import InvalidInput


def pcm(samples):
    return np.rint(samples * 32767).astype("<i2")


def stream(content, size=3001, **options):
    listener = Listener(voice_model(), LiveOptions(**options))
    running = [listener.add(content[i : i + size]) for i in range(0, len(content), size)]
    return listener, [estimate for estimate in running if estimate]


@pytest.mark.parametrize(("encoding", "subtype"), [("s16le", "PCM_16"), ("f32le", "FLOAT")])
def test_the_final_estimate_is_the_whole_file_s(encoding, subtype):
    samples = np.concatenate([talk("low"), talk("high", 0.5)])
    samples = pcm(samples) if encoding == "s16le" else samples
    final = stream(samples.tobytes(), encoding=encoding, sample_rate=17000)[0].finish()
    [expected] = classify(voice_model(), [clip(samples, rate=17000, subtype=subtype)])
    assert (final.label, final.probabilities) == (expected.label, expected.probabilities)
    assert final.final and final.end == len(samples) / 17000


def test_running_estimates_follow_the_recent_audio():
    samples = pcm(np.concatenate([np.zeros(16000), talk("low", 2), talk("high", 2)]))
    _, running = stream(samples.tobytes(), 3200, interval_seconds=1, window_seconds=1)
    assert [(e.start, e.end, e.label) for e in running] == [
        (0, 1, None),
        (1, 2, "low"),
        (2, 3, "low"),
        (3, 4, "high"),
        (4, 5, "high"),
    ]


def test_an_endless_stream_keeps_its_end_and_says_so(monkeypatch):
    monkeypatch.setattr(live, "_KEPT_BYTES", 32000)
    final = stream(pcm(np.concatenate([talk("low", 3), talk("high", 1)])).tobytes())[0].finish()
    assert (final.start, final.end, final.label) == (3, 4, "high")
    assert "too long to keep" in final.warnings[-1]


@pytest.mark.parametrize(
    ("content", "options", "reason"),
    [
        (b"", {}, "too short"),
        (bytes(32000), {}, "digital silence"),
        (bytes(32001), {}, "ends within a sample"),
        (encode(talk("low")), {}, "WAV header"),
        (
            np.append(np.zeros(8000), np.nan).astype("<f4").tobytes(),
            {"encoding": "f32le"},
            "0.500 s is nan",
        ),
    ],
    ids=["empty", "silence", "odd", "header", "nan"],
)
def test_bad_streams_are_refused_with_the_cause(content, options, reason):
    with pytest.raises(InvalidInput, match=reason):
        stream(content, **options)[0].finish()
