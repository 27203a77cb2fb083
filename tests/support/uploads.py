"""Build uploads in memory, and read them."""

import io
import struct
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
from support.service_data import npy, zip_of

from trellis_hmm.core.base.limits import DEFAULT_LIMITS
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.files import Upload
from trellis_hmm.core.formats.uploads.examples import read_uploads

SAMPLES = Path(__file__).parents[1] / "samples"


def uploads_of(files):
    return [
        Upload(name, io.BytesIO(content.encode() if isinstance(content, str) else content))
        for name, content in files.items()
    ]


def read(files, limits=DEFAULT_LIMITS, warnings=None, **fields):
    """The examples in {name: content}. Warnings fail the test unless a list is given for them."""
    warn = pytest.fail if warnings is None else warnings.append
    return list(read_uploads(uploads_of(files), limits=limits, warn=warn, **fields))


def refusal(files, error=InvalidInput, **options):
    with pytest.raises(error) as caught:
        read(files, warnings=[], **options)
    return str(caught.value)


def described(examples, *fields):
    return [tuple(getattr(example.description, name) for name in fields) for example in examples]


def npz(**arrays):
    return zip_of({f"{key}.npy": npy(np.asanyarray(array)) for key, array in arrays.items()})


def parquet(columns, **options):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), file, **options)
    return file.getvalue()


def xlsx(**sheets):
    workbook, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(file)
    return file.getvalue()


def htk(frames, order=">", compressed=False, checksum=False):
    frames = np.asarray(frames, np.float64)
    body, row_bytes = frames.astype(order + "f4").tobytes(), 4 * frames.shape[1]
    if compressed:
        high, low = frames.max(axis=0), frames.min(axis=0)
        scale, bias = 2 * 32767 / (high - low), 32767 * (high + low) / (high - low)
        body = np.array([scale, bias], order + "f4").tobytes()
        body += np.round(scale * frames - bias).astype(order + "i2").tobytes()
        row_bytes //= 2
    kind = 9 | 0x400 * compressed | 0x1000 * checksum
    header = struct.pack(order + "iihH", len(body) // row_bytes, 100000, row_bytes, kind)
    remainder = 0
    for (word,) in struct.iter_unpack(order + "H", body):
        remainder = (remainder * 65536 + word) % 36897
    return header + body + struct.pack(order + "H", remainder) * checksum


def kaldi(**matrices):
    entries = [
        f"{key} \0BFM ".encode()
        + struct.pack("<bibi", 4, len(matrix), 4, len(matrix[0]))
        + np.asarray(matrix, "<f4").tobytes()
        for key, matrix in matrices.items()
    ]
    return b"".join(entries)
