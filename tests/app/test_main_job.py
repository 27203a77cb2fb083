"""Upload speech, train, and classify speakers that the model has never heard."""

import csv
import zipfile
from collections import defaultdict
from statistics import mean

from support.audio import encode, speech
from support.processes import unique
from support.service_data import form, hum, zip_of


def train(api, archive):
    dataset = api.dataset()
    api.call("POST", f"/v1/datasets/{dataset}/files", 201, files=form(("speech.zip", archive)))
    job_id = api.submit("trainings", name=unique("speech"), dataset=dataset, recipe="bw")
    return api.result(job_id)["model"]


def test_generated_voices(api):
    pitches = {"low": 110, "high": 220}
    clips = {f"{label}/{i}.wav": hum(f + i, i) for label, f in pitches.items() for i in range(6)}
    model = train(api, zip_of(clips))
    files = form(("a.wav", hum(113, seed=20)), ("b.wav", hum(222, seed=21)))
    results = api.call("POST", "/v1/emotion", params={"model": model}, files=files)["results"]
    assert [result["label"] for result in results] == ["low", "high"]


def test_what_phones_and_browsers_record(api):
    """Here too, since a newer Python brings another release of PyAV."""
    recordings = [encode(speech(), container=container) for container in ("mp4", "webm")]
    assert all(b"Lavf" in recording for recording in recordings)
    recordings += [recording.replace(b"Lavf", b"L\xe4vf") for recording in recordings]  # no UTF-8
    files = form(*zip(["a.m4a", "a.webm", "b.m4a", "b.webm"], recordings, strict=True))
    results = api.call("POST", "/v1/emotion?model=emotion-starter", files=files)["results"]
    odds = [result["probabilities"] for result in results]
    assert all(odds) and odds[:2] == odds[2:]


def test_emotions_of_unseen_speakers(api, public_data):
    with zipfile.ZipFile(public_data / "emodb4.zip") as corpus:
        rows = list(csv.DictReader(corpus.read("labels.csv").decode().splitlines()))
        clips = {row["file"]: corpus.read(row["file"]) for row in rows}
    unseen = sorted({row["speaker"] for row in rows})[7:]
    model = train(
        api, zip_of({r["file"]: clips[r["file"]] for r in rows if r["speaker"] not in unseen})
    )

    tests = [row for row in rows if row["speaker"] in unseen]
    files = form(*(("clip.wav", clips[row["file"]]) for row in tests))
    results = api.call("POST", "/v1/emotion", params={"model": model}, files=files)["results"]
    hits = defaultdict(list)
    for row, result in zip(tests, results, strict=True):
        hits[row["label"]].append(result["label"] == row["label"])
    assert (len(unseen), len(hits)) == (3, 4)
    assert mean(map(mean, hits.values())) >= 0.70
