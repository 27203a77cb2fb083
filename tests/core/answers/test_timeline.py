import io
import tracemalloc

import numpy as np
import pytest
from support.audio import encode, noise
from support.voices import talk, voice_model

from trellis_hmm.core.answers import timeline
from trellis_hmm.core.answers.timeline import TimelineOptions, make_timeline
from trellis_hmm.core.audio.speech import Span, cut, survey
from trellis_hmm.core.errors import InvalidInput

SHORT = TimelineOptions(window_seconds=0.9)


def of(*parts, options=SHORT, rate=16000):
    return make_timeline(
        voice_model(), io.BytesIO(encode(np.concatenate(parts), rate)), "x", options
    )


def outline(found):
    return [
        (s.label, pytest.approx(s.start, abs=0.35), pytest.approx(s.end, abs=0.35))
        for s in found.segments
    ]


@pytest.mark.parametrize("pause", [np.zeros(32000, np.float32), noise(2, 0.003)])
def test_segments_follow_the_labels_and_leave_out_pauses(pause):
    found = of(pause, talk("low", 3), talk("high", 3), pause, talk("low", 1))
    assert outline(found) == [("low", 2, 5), ("high", 5, 8), ("low", 10, 11)]
    assert found.seconds == 11
    for segment in found.segments:
        assert max(segment.probabilities, key=segment.probabilities.get) == segment.label
        assert sum(segment.probabilities.values()) == pytest.approx(1)


def test_a_moment_of_doubt_is_smoothed_over_and_a_lasting_change_is_not():
    chances = [0.9] * 6 + [0.2] + [0.9] * 6 + [0.1] * 9
    scores = [timeline._WindowScore(np.log([p, 1 - p]), False) for p in chances]
    slots = [timeline._Slot(Span(i, i + 1), Span(i, i + 1)) for i in range(len(chances))]
    found = timeline._smooth(voice_model(), slots, scores, 1, TimelineOptions())
    assert [(s.label, s.start, s.end) for s in found] == [("high", 0, 13), ("low", 13, 22)]


@pytest.mark.parametrize(
    "samples", [np.zeros(48000), noise(3, 0.1), np.zeros(0), noise(0.005, 0.1)]
)
def test_a_recording_without_speech_is_refused(samples):
    with pytest.raises(InvalidInput, match="holds no speech"):
        of(samples)


def test_what_is_wrong_with_the_file_is_named():
    with pytest.raises(InvalidInput, match="x is not in a known audio format"):
        make_timeline(voice_model(), io.BytesIO(b"not audio" * 99), "x", SHORT)
    assert "8000 Hz" in of(talk("low", 2)[::2], rate=8000).warnings[0]


def test_memory_does_not_grow_with_the_recording():
    def peak(minutes):
        file = io.BytesIO(encode(np.concatenate([np.zeros(minutes * 960_000), talk("low", 2)])))
        model = voice_model()
        tracemalloc.start()
        try:
            assert len(make_timeline(model, file, "x", SHORT).segments) == 1
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(10) < peak(1) + 4e6  # The samples alone would add 35 MB.


@pytest.mark.parametrize("seed", range(5))
def test_blocks_of_any_size_give_the_same_speech_and_pieces(seed):
    random = np.random.default_rng(seed)
    samples = np.concatenate([np.zeros(20000, np.float32), talk("low", 2), noise(1, 1e-4)])
    blocks = np.split(samples, np.sort(random.integers(0, len(samples), 30)))
    assert survey(blocks, 16000) == survey([samples], 16000)
    spans = [Span(start, start + 5000) for start in np.sort(random.integers(0, 60000, 12))]
    for span, piece in zip(spans, cut(blocks, spans), strict=True):
        np.testing.assert_array_equal(piece, samples[span.start : span.stop])
