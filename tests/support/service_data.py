"""Small inputs for the tests of the registry, the worker and the API."""

import io
import zipfile

import numpy as np
import soundfile

SMALL_RECIPE = {"states": 2, "steps": [{"method": "bw", "iterations": 3, "tolerance": 0}]}
ENDLESS_RECIPE = {
    "states": 40,
    "topology": "ergodic",
    "candidates": 1,
    "steps": [{"method": "bw", "iterations": 1000, "tolerance": 0}] * 20,
}


def two_state_hmm(first, second):
    states = [{"weights": [1], "means": [[m, m]], "variances": [[1, 1]]} for m in (first, second)]
    return {"start": [1, 0], "transitions": [[0.9, 0.1], [0, 1]], "states": states}


RAMP_PARAMETERS = {"classes": {"down": two_state_hmm(4, 0), "up": two_state_hmm(0, 4)}}
UP = [[0, 0], [0, 0], [4, 4], [4, 4], [4, 4]]


def ramps(count=12, length=20, seed=0):
    """Noisy sequences that go `up` or `down`, from three speakers, the last of them for testing."""
    rng = np.random.default_rng(seed)
    sequences = []
    for index in range(count):
        label, speaker = ("up", "down")[index % 2], index // 2 % 3
        ramp = np.linspace(*((0, 4) if label == "up" else (4, 0)), length)
        sequences.append(
            {
                "id": f"ramp-{seed}-{index}",
                "label": label,
                "speaker": f"0{speaker}",
                "split": "test" if speaker == 2 else "train",
                "frames": (ramp[:, None] + rng.normal(0, 0.3, (length, 2))).tolist(),
            }
        )
    return sequences


def hum(hertz, seed=0):
    """Half a second of a wavering, noisy tone, as a WAV file."""
    time = np.arange(8000) / 16000
    tone = sum(np.sin(2 * np.pi * hertz * k * time) / k for k in range(1, 6))
    noise = np.random.default_rng(seed).normal(0, 0.01, len(time))
    file = io.BytesIO()
    soundfile.write(file, 0.2 * tone * np.hanning(len(time)) + noise, 16000, format="WAV")
    return file.getvalue()


def npy(values, dtype=None):
    """An array keeps its type, and a list holds floats."""
    file = io.BytesIO()
    np.save(file, np.asanyarray(values, dtype or getattr(values, "dtype", float)))
    return file.getvalue()


def zip_of(members, compression=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, compression)
    return file.getvalue()


def form(*files):
    """For httpx: each (name, content) as a part called `files`."""
    return [("files", file) for file in files]
