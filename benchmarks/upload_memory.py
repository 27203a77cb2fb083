"""How much the server's memory grows while it takes in a large zip of audio.

python benchmarks/upload_memory.py [--gigabytes 1]
"""

import argparse
import io
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import psutil
import soundfile

SAMPLES_PER_CLIP = 160_000  # ten seconds


def write_corpus(path: Path, size: float) -> int:
    rng = np.random.default_rng(0)
    count = int(size / (2 * SAMPLES_PER_CLIP))
    with zipfile.ZipFile(path, "w") as archive:
        for index in range(count):
            clip = io.BytesIO()
            noise = rng.integers(-3000, 3000, SAMPLES_PER_CLIP, np.int16)
            soundfile.write(clip, noise, 16_000, format="WAV")
            archive.writestr(f"label{index % 4}/{index}.wav", clip.getvalue())
    return count


def upload(url: str, path: Path) -> int:
    with httpx.Client(base_url=url, timeout=None, trust_env=False) as api, path.open("rb") as file:
        api.post("/v1/datasets", json={"name": "large"}).raise_for_status()
        response = api.post("/v1/datasets/large/files", files={"files": file})
        return int(response.raise_for_status().json()["added"])


def measure(folder: Path, size: float) -> None:
    corpus = folder / "corpus.zip"
    count = write_corpus(corpus, size)
    command = [Path(sys.executable).with_name("trellis-hmm"), "serve", "--port=0", "--no-worker"]
    server = subprocess.Popen([*command, "--data-dir", folder], stderr=subprocess.PIPE, text=True)
    try:
        assert server.stderr is not None
        url = next(m[1] for line in server.stderr if (m := re.search(r"at (\S+)/docs", line)))
        memory = psutil.Process(server.pid).memory_info
        before = peak = memory().rss
        start = time.perf_counter()
        with ThreadPoolExecutor(1) as pool:
            added = pool.submit(upload, url, corpus)
            while not added.done():
                peak = max(peak, memory().rss)
                time.sleep(0.01)
        seconds = time.perf_counter() - start
    finally:
        server.terminate()
        server.wait()
    print(f"{corpus.stat().st_size / 1e6:,.0f} MB, {added.result():,} of {count:,} clips stored")
    print(f"{seconds:.1f} s; the server went from {before / 1e6:.0f} to {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=1.0)
    gigabytes = parser.parse_args().gigabytes
    with tempfile.TemporaryDirectory() as temporary:
        measure(Path(temporary), gigabytes * 1e9)
