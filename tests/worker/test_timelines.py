import io

import numpy as np
import pytest
from support.audio import encode, noise, speech
from support.registries import register, stored_files, submit

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.errors import Conflict, InvalidInput
from trellis_hmm.core.registry.jobs.requests import TimelineRequest
from trellis_hmm.worker.tasks import run_job

PITCHES = {"low": 110, "high": 260}


@pytest.fixture
def voices(registry):
    registry.datasets.create("voices")
    clips = [
        Example(Description("", label), AudioFile(encode(speech(pitch=f, seed=i)), 16000, 1.0))
        for label, f in PITCHES.items()
        for i in range(3)
    ]
    registry.sequences.add("voices", clips)
    run_job(registry, submit(registry, name="voices", dataset="voices"), "worker")


def submit_talk(registry, model="voices"):
    pause = noise(2, 1e-4)
    talk = np.concatenate([pause, speech(2, pitch=110), pause, speech(2, pitch=260), pause])
    request = TimelineRequest(model=model, name="talk.wav")
    return registry.jobs.submit_timeline(request, io.BytesIO(encode(talk))).id


def test_a_timeline_holds_its_model_and_leaves_no_recording(registry, voices):
    job_id = submit_talk(registry)
    with pytest.raises(Conflict, match="in use"):
        registry.versions.delete_version("voices@1")
    run_job(registry, job_id, "worker")
    result = registry.jobs.get(job_id).result
    assert result["model"] == "voices@1"
    assert [segment["label"] for segment in result["segments"]] == list(PITCHES)
    assert stored_files(registry, "recording") == []


def test_the_recording_goes_however_the_job_ends(registry, voices):
    cancelled, deadly, damaged = (submit_talk(registry) for _ in range(3))
    registry.jobs.cancel(cancelled)
    for _ in range(registry.settings.attempts):
        registry.queue.claim(deadly, "worker")
        registry.queue.recover_silent(seconds=0)
    registry.job_files.clear_ended()
    [recording] = stored_files(registry, "recording")
    recording.write_bytes(b"")
    for _ in range(registry.settings.attempts):
        run_job(registry, damaged, "worker")
    assert "the recording is damaged" in registry.jobs.get(damaged).error
    assert stored_files(registry, "recording") == []


def test_a_model_without_a_front_end_is_refused_at_once(registry):
    with pytest.raises(InvalidInput, match="no front end"):
        submit_talk(registry, register(registry))
    assert stored_files(registry, "recording") == []
