"""How long a CSV file of 200 MB takes to upload, against the time that pandas takes to read it."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from uuid import uuid4

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from benchmarks.page import table
from benchmarks.service.server import serving
from trellis_hmm.app.client import Client
from trellis_hmm.core.errors import TooLarge

BYTES = 200 * 10**6
RUNS = 3

_NUMBER_BYTES = 10.4
_ID_AND_TIME_BYTES = 28


def write_table(path: Path, n_features: int, *, is_dated: bool) -> None:
    n_rows = int(BYTES / (n_features * _NUMBER_BYTES + is_dated * _ID_AND_TIME_BYTES))
    random, rows = np.random.default_rng(0), np.arange(n_rows)
    columns = {f"f{i}": random.normal(size=n_rows).round(7) for i in range(n_features)}
    if is_dated:
        columns["id"] = np.char.add("unit", (rows // 1000).astype(str))
        columns["time"] = np.datetime64("2024-01-01T00:00:00") + rows
    csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def measure(client: Client, n_features: int, is_dated: bool, is_refused: bool) -> list[str]:
    def upload() -> None:
        try:
            client.upload(uuid4().hex, path)
        except TooLarge:
            assert is_refused
        else:
            assert not is_refused

    ours, theirs = [], []
    with tempfile.TemporaryDirectory() as folder:
        write_table(path := Path(folder, "table.csv"), n_features, is_dated=is_dated)
        for _ in range(RUNS):
            theirs.append(seconds(lambda: pd.read_csv(path)))
            ours.append(seconds(upload))
    return [f"{min(ours):.2f} s", f"{min(theirs):.2f} s", f"{min(ours) / min(theirs):.1f}"]


def measure_array(client: Client) -> str:
    """What it takes to send and store as many bytes, with nothing to parse."""
    with tempfile.TemporaryDirectory() as folder:
        frames = np.random.default_rng(0).random((BYTES // (8 * 16), 16))
        np.save(path := Path(folder, "frames.npy"), frames)
        best = min(seconds(lambda: client.upload(uuid4().hex, path)) for _ in range(RUNS))
    return f"{best:.2f} s"


def tables() -> str:
    layouts = {
        "12 features, as one sequence": (12, False, False),
        "12 features, an id and a time": (12, True, False),
        "Too many rows, and so refused": (2, False, True),
    }
    with serving() as port, Client(f"127.0.0.1:{port}", key="") as client:
        rows = [[name, *measure(client, *layout)] for name, layout in layouts.items()]
        rows.append(["No table, but 200 MB as `.npy`", measure_array(client), "", ""])
    return table(["The file holds", "Upload", "`pandas.read_csv`", "Ratio (target 2)"], rows)
