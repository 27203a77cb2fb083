"""The starter model, timelines and live audio, through a real server."""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import soundfile
import soxr
from support.audio import encode, noise, speech
from support.service_data import form
from websockets.exceptions import ConnectionClosedError, InvalidStatus
from websockets.sync.client import connect

from trellis_hmm.core.registry.models.starter import STARTER, STARTER_FILE

# Other tests on this server set the default's alias.
CHOICE = {"model": STARTER}
LABELS = ["angry", "happy", "neutral", "sad"]


def emotions(api, *contents, **options):
    files = form(*((f"{index}.wav", content) for index, content in enumerate(contents)))
    return api.call("POST", "/v1/emotion", params=CHOICE | options, files=files)["results"]


def live_url(api, query=""):
    return f"ws://{api.base_url.netloc.decode()}/v1/emotion/live?model={STARTER}&{query}"


@pytest.fixture(scope="module")
def sentences(public_data):
    """The longest recording of each emotion."""
    with zipfile.ZipFile(public_data / "emodb4.zip") as archive:
        members = sorted(archive.infolist(), key=lambda member: member.file_size)
        longest = {member.filename.partition("/")[0]: member for member in members}
        return {
            label: soundfile.read(io.BytesIO(archive.read(longest[label])), dtype="float32")[0]
            for label in LABELS
        }


def test_the_starter_is_small_and_its_card_is_honest(api):
    version = api.call("GET", f"/v1/models/{STARTER}")
    assert len(STARTER_FILE.read_bytes()) < 2_000_000
    for phrase in ["Burkhardt", "RAVDESS", "95% interval", "acted German", "vocal expression"]:
        assert phrase in json.dumps(version)
    [found] = emotions(api, encode(speech()))
    assert list(found["probabilities"]) == LABELS


@pytest.mark.parametrize("samples", [np.zeros(16000), noise(1, 3e-5), noise(2, 5e-4)])
def test_silence_gets_no_emotion(api, samples):
    assert "silence" in api.problem(
        "POST", "/v1/emotion", 422, params=CHOICE, content=encode(samples)
    )


@pytest.mark.parametrize("label", LABELS)
def test_the_label_holds_however_the_clip_was_recorded(api, sentences, label):
    samples = sentences[label]
    forms = [
        encode(soxr.resample(0.9 * samples, 16000, 44100), 44100),
        encode(np.column_stack([samples, np.zeros_like(samples)])),
        encode(np.pad(samples, 40000)),
        encode(np.pad(samples, 40000) + noise(len(samples) / 16000 + 5, 1e-4), subtype="FLOAT"),
        encode(0.02 * samples),
        encode(0.5 * samples + 0.3),
        encode(0.9 * samples, container="MP3"),
    ]
    assert [found["label"] for found in emotions(api, *forms)] == [label] * len(forms)


def test_damaged_and_unfamiliar_sound_comes_with_a_warning(api, sentences):
    samples, times = sentences["neutral"], np.arange(48000) / 16000
    telephone = scipy.signal.butter(6, [300, 3400], "band", fs=16000, output="sos")
    chords = sum(np.sin(2 * np.pi * hertz * times) for hertz in (262, 330, 392))
    cases = [
        ("clipped", encode(np.clip(8 * samples, -0.9, 0.9))),
        ("band above 4000 Hz is missing", encode(soxr.resample(samples, 16000, 8000), 8000)),
        ("unlike the training data", encode(noise(3, 0.1))),
        ("unlike the training data", encode(0.2 * chords * np.exp(-6 * (times % 0.5)))),
        (
            "unlike the training data",
            encode(scipy.signal.sosfilt(telephone, samples) + noise(len(samples) / 16000, 0.03)),
        ),
    ]
    for (reason, _), found in zip(cases, emotions(api, *(case[1] for case in cases)), strict=True):
        assert reason in " ".join(found["warnings"])
    assert emotions(api, encode(samples))[0]["warnings"] == []


def test_several_clips_of_one_voice_can_be_judged_together(api):
    clips = [encode(speech(pitch=pitch)) for pitch in (100, 140, 200, 280)]
    apart, together = emotions(api, *clips), emotions(api, *clips, per_speaker=True)
    assert all(
        a["probabilities"] != b["probabilities"] for a, b in zip(apart, together, strict=True)
    )
    options = CHOICE | {"per_speaker": True}
    assert "at least 4 clips" in api.problem(
        "POST", "/v1/emotion", 422, params=options, content=clips[0]
    )


def test_a_timeline_finds_each_sentence_at_once_and_as_a_job(api, sentences):
    parts = [np.append(sentences[label], np.zeros(24000)) for label in ("angry", "sad", "neutral")]
    recording = encode(np.concatenate(parts), container="FLAC")
    found = api.call("POST", "/v1/emotion/timeline", params=CHOICE, content=recording)
    starts = np.cumsum([0, *map(len, parts)]) / 16000
    for label, start, end in zip(("angry", "sad", "neutral"), starts, starts[1:], strict=False):
        inside = [s for s in found["segments"] if start - 0.2 < s["start"] and s["end"] < end - 1.2]
        assert sum(s["end"] - s["start"] for s in inside if s["label"] == label) > 0.7 * (
            end - start - 1.5
        )
    job = api.call(
        "POST", "/v1/timelines", 202, params=CHOICE, files=form(("talk.flac", recording))
    )
    assert api.result(job["id"])["segments"] == found["segments"]


def test_a_timeline_takes_one_recording_and_sends_long_ones_to_a_job(api):
    path, clip = f"/v1/models/{STARTER}/timeline", encode(speech())
    assert "one recording" in api.problem("POST", path, 422, files=form(("a", clip), ("b", clip)))
    assert "/v1/timelines" in api.problem(
        "POST", path, 413, content=encode(np.zeros(601_000), 1000)
    )
    assert "window_seconds" in api.problem("POST", f"{path}?window_seconds=0", 422, content=clip)


def test_a_live_stream_ends_with_the_file_s_answer(api):
    samples = np.rint(speech(1.6, 22050) * 32767).astype("<i2")
    with connect(live_url(api, "sample_rate=22050"), proxy=None) as socket:
        for chunk in np.array_split(samples, 16):
            socket.send(chunk.tobytes())
        socket.send("end")
        *running, final = map(json.loads, socket)
    [expected] = emotions(api, encode(samples, 22050))
    assert [estimate["end"] for estimate in running] == [0.5, 1.0, 1.5]
    assert (final["model"], final["final"]) == (f"{STARTER}@1", True)
    assert (final["label"], final["probabilities"]) == (
        expected["label"],
        expected["probabilities"],
    )


def test_a_live_stream_is_told_what_it_did_wrong(api):
    for query, reason in [("sample_rate=5", b"sample_rate"), ("rate=8000", b"'rate' is not")]:
        with pytest.raises(InvalidStatus, match="422") as refusal:
            connect(live_url(api, query), proxy=None).close()
        assert reason in refusal.value.response.body
    with connect(live_url(api), proxy=None) as socket:
        socket.send("hello")
        assert "binary" in json.loads(socket.recv())["error"]
        with pytest.raises(ConnectionClosedError, match="1008"):
            socket.recv()


def test_the_example_client_prints_the_file_s_label(api, tmp_path):
    (path := tmp_path / "clip.wav").write_bytes(encode(speech(1.2)))
    script = Path(__file__).parents[2] / "examples" / "live_emotion.py"
    options = ["--url", f"ws://{api.base_url.netloc.decode()}", "--model", STARTER, "--fast"]
    lines = subprocess.check_output(
        [sys.executable, script, path, *options], text=True
    ).splitlines()
    assert lines[-1].split()[:2] == ["final", emotions(api, path.read_bytes())[0]["label"]]
