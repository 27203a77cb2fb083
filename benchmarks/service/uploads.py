"""How much the server's memory grows while it takes in a 1 GB zip."""

import io
import tempfile
import time
import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import soundfile

from benchmarks.page import table
from benchmarks.service.server import serving
from trellis_hmm.app.client import Client

BYTES = 10**9


def write_clips(archive: zipfile.ZipFile, seconds: int) -> None:
    random, n_samples = np.random.default_rng(0), 16_000 * seconds
    for index in range(BYTES // (2 * n_samples)):
        clip, noise = io.BytesIO(), random.integers(-3000, 3000, n_samples, np.int16)
        soundfile.write(clip, noise, 16_000, format="WAV")
        archive.writestr(f"label{index % 4}/{index}.wav", clip.getvalue())


def write_batch(archive: zipfile.ZipFile) -> None:
    shape = BYTES // (4 * 1000 * 63), 1000, 63
    with archive.open("batch.npy", "w", force_zip64=True) as member:
        np.save(member, np.random.default_rng(0).random(shape, np.float32))


def measure(write: Callable[[zipfile.ZipFile], None]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, serving() as port:
        with zipfile.ZipFile(corpus := Path(folder, "corpus.zip"), "w") as archive:
            write(archive)
        [server] = [child for child in psutil.Process().children() if "serve" in child.cmdline()]
        before = peak = server.memory_info().rss
        began = time.perf_counter()
        with Client(f"127.0.0.1:{port}", key="") as client, ThreadPoolExecutor(1) as pool:
            upload = pool.submit(client.upload, "large", corpus)
            while not upload.done():
                peak = max(peak, server.memory_info().rss)
                time.sleep(0.01)
        seconds, added = time.perf_counter() - began, upload.result()["added"]
    return [
        f"{added:,}",
        f"{seconds:.0f} s",
        f"{before / 1e6:.0f} MB",
        f"{(peak - before) / 1e6:.0f} MB",
    ]


def uploads() -> str:
    layouts: dict[str, Callable[[zipfile.ZipFile], None]] = {
        "Clips of ten seconds": lambda archive: write_clips(archive, 10),
        "One `.npy` batch": write_batch,
        "Recordings of an hour": lambda archive: write_clips(archive, 3600),
    }
    rows = [[name, *measure(write)] for name, write in layouts.items()]
    return table(
        ["The zip holds", "Sequences", "Time", "Memory before", "Growth (target 200 MB)"], rows
    )
