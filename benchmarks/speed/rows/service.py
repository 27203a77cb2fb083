"""Requests to a running server."""

import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import soundfile

from benchmarks.service.server import Client, serving
from benchmarks.speed.measuring import Row, duration, fastest, rounded, timed
from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.formats.models.bundle import read_bundle
from trellis_hmm.core.registry.models.starter import STARTER, STARTER_FILE
from trellis_hmm.core.training.recipes.presets import expand

_RATE, _SECONDS = 16_000, 3
_PITCHES = {"low": 110, "middle": 150, "high": 200, "shrill": 260}
_N_REQUESTS, _N_CLIENTS = 400, 4
_N_FRAMES = 10_000


def service() -> list[Row]:
    with serving() as port:
        model = _train(Client(port))
        starter = read_bundle(STARTER_FILE.read_bytes(), STARTER).model.front_end
        assert starter is not None
        plain = expand("bw").front_end.resolved([_RATE])
        return [
            _emotion(port, "/v1/emotion", starter, "the starter model"),
            _emotion(port, f"/v1/emotion?model={model}", plain, "preset `bw`"),
            _bodies(Client(port), model),
        ]


def _train(client: Client) -> str:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        for label, pitch in _PITCHES.items():
            for index in range(10):
                members.writestr(f"{label}/{index}.wav", _voice(pitch + index))
    client.send_json("/v1/datasets", name="voices")
    client.send_file("/v1/datasets/voices/files", "voices.zip", archive.getvalue())
    job = client.send_json("/v1/trainings", name="voices", dataset="voices", recipe="bw")
    job = client.send(f"/v1/jobs/{job['id']}?wait=120")
    if job["state"] != "succeeded":
        raise RuntimeError(f"the training did not succeed: {job}")
    return str(job["result"]["model"])


def _emotion(port: int, path: str, front_end: FrontEnd, title: str) -> Row:
    clip = _voice(163)

    def ask(client: Client) -> float:
        return timed(lambda: client.send_file(path, "clip.wav", clip))

    def extract() -> float:
        return timed(lambda: front_end.extract(AudioFile(clip, _RATE, _SECONDS), "clip"))

    def keep_asking(client: Client) -> list[float]:
        return [ask(client) for _ in range(_N_REQUESTS // _N_CLIENTS)]

    client = Client(port)
    keep_asking(client)
    # In turns, so that both see the machine in the same state.
    requests, extractions = np.array([(ask(client), extract()) for _ in range(_N_REQUESTS)]).T
    with ThreadPoolExecutor(_N_CLIENTS) as pool:
        clients = [Client(port) for _ in range(_N_CLIENTS)]
        rate = _N_REQUESTS / timed(lambda: list(pool.map(keep_asking, clients)))
    median, bare = float(np.median(requests)), float(np.median(extractions))
    figures = (
        f"median {duration(median)}; 99th percentile {duration(np.quantile(requests, 0.99))}; "
        f"{rounded(rate)} requests/s from {_N_CLIENTS} clients; "
        f"decoding and features {duration(bare)}"
    )
    return Row(
        f"`/v1/emotion`, a 3 s clip, {title}", figures, median / bare, "{}× the time", at_most=1.5
    )


def _bodies(client: Client, model: str) -> Row:
    frames = np.random.default_rng(0).standard_normal((_N_FRAMES, 63), np.float32)
    binary, path = io.BytesIO(), f"/v1/models/{model}/score"
    np.save(binary, frames)
    text = json.dumps({"sequences": [{"frames": frames.astype(float).round(6).tolist()}]}).encode()
    npy = fastest(lambda: client.send(path, binary.getvalue(), "application/octet-stream"))
    plain = fastest(lambda: client.send(path, text))
    figures = f"`.npy` {duration(npy)}; JSON {duration(plain)}"
    return Row(f"Scoring {_N_FRAMES:,} frames by HTTP", figures, plain / npy, "{}× as fast", 1)


def _voice(pitch: int) -> bytes:
    """A vowel whose pitch wavers and whose loudness rises and falls, as a 16-bit WAV file."""
    times = np.arange(_SECONDS * _RATE) / _RATE
    phase = 2 * np.pi * pitch * (times + 0.004 * np.sin(2 * np.pi * 2 * times))
    tone = sum(np.sin(k * phase) / k for k in range(1, 20))
    noise = np.random.default_rng(pitch).normal(0, 0.05, len(times))
    file = io.BytesIO()
    samples = 0.1 * (tone + noise) * (1.5 - np.cos(2 * np.pi * 3 * times))
    soundfile.write(file, samples, _RATE, "PCM_16", format="WAV")
    return file.getvalue()
