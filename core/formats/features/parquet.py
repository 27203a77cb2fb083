"""Parquet: a table whose columns have types."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.blocks import BLOCK_CELLS, SAMPLE_ROWS, Block, Table
from trellis_hmm.core.formats.features.rows import read_rows
from trellis_hmm.core.formats.features.unpacking import CELL_BYTES, Unpacked, reporting_damage
from trellis_hmm.core.formats.reading.delimited import Row
from trellis_hmm.core.formats.reading.files import File, Reading

PARQUET_MARK = b"PAR1\x15"  # with the first byte of a page, as a header may begin with PAR1 too

_KIND = "a Parquet file"
_INDEX = re.compile(r"__index_level_\d+__")  # pandas' index, where it has no name
_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read_parquet(file: File, reading: Reading) -> Iterator[Example]:
    raw, unpacked = pa.py_buffer(file.read(reading.limits)), Unpacked(file, reading)
    with reporting_damage(file, _KIND):
        source = _open(raw, unpacked)
        names = _flat_columns(source.schema_arrow, file, reading)
    blocks = _blocks(source, names, file, unpacked)
    first = next(blocks, None)
    if first is None:
        raise InvalidInput(f"{file.where} holds no rows of numbers")
    top = Block(first.lines[:SAMPLE_ROWS], [cells[:SAMPLE_ROWS] for cells in first.columns])
    rows = zip(*(top.text(i).to_pylist() for i in range(len(names))), strict=True)
    sample = [Row(number, list(cells)) for number, cells in enumerate(rows, 1)]
    header = ["" if _INDEX.fullmatch(name) else name for name in names]
    return read_rows(Table(file, header, sample, unit="row"), chain([first], blocks), reading)


def _open(raw: pa.Buffer, unpacked: Unpacked) -> parquet.ParquetFile:
    """Text stays in its dictionaries, so that its size is known before it is written out."""
    metadata = parquet.read_metadata(pa.BufferReader(raw))
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    for group in groups:
        unpacked.add(max(0, group.total_byte_size, group.num_rows * group.num_columns * CELL_BYTES))
    texts = [
        i
        for i in range(metadata.num_columns)
        if metadata.schema.column(i).physical_type == "BYTE_ARRAY"
        and not any("DELTA" in name for group in groups for name in group.column(i).encodings)
    ]
    return parquet.ParquetFile(
        pa.BufferReader(raw),
        metadata=metadata,
        read_dictionary=texts,
        page_checksum_verification=True,
    )


def _flat_columns(schema: pa.Schema, file: File, reading: Reading) -> list[str]:
    """With the index first, as in a CSV file."""
    nested = [field.name for field in schema if pa.types.is_nested(field.type)]
    names = [field.name for field in schema if not pa.types.is_nested(field.type)]
    if nested:
        fault = f"lists and records are not read, as a row is a frame: {named(nested)}"
        if not (reading.options.columns or reading.options.target) or not names:
            raise InvalidInput(f"{file.where}: {fault}; list the `features` in `columns`")
        reading.warn_once(file.where, fault)
    return sorted(names, key=lambda name: not _INDEX.fullmatch(name))


def _blocks(
    source: parquet.ParquetFile, names: list[str], file: File, unpacked: Unpacked
) -> Iterator[Block]:
    size, row = max(SAMPLE_ROWS, BLOCK_CELLS // len(names)), 1
    with reporting_damage(file, _KIND):
        for batch in source.iter_batches(size, columns=names, use_threads=False):
            batch.validate(full=True)
            columns = [_plain(batch.column(name), unpacked) for name in names]
            if batch.num_rows:
                yield Block(np.arange(row, row + batch.num_rows), columns)
            row += batch.num_rows
        if row - 1 != source.metadata.num_rows:
            raise ValueError(f"it has {row - 1:,} of its {source.metadata.num_rows:,} rows")


def _plain(cells: pa.Array, unpacked: Unpacked) -> pa.Array:
    """Integers, floats or text."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        values = _plain(cells.dictionary, unpacked)
        if pa.types.is_string(values.type):
            unpacked.add(pc.sum(pc.binary_length(values).take(cells.indices)).as_py() or 0)
        return values.take(cells.indices)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return cells
    if pa.types.is_boolean(kind):
        return cells.cast(pa.int8())
    if pa.types.is_duration(kind):
        return pc.divide(cells.cast(pa.int64()).cast(pa.float64(), safe=False), _UNITS[kind.unit])
    if pa.types.is_timestamp(kind):
        cells = _coarsest(cells)
    text = cells.cast(pa.string())
    unpacked.add(text.nbytes)
    return text


def _coarsest(times: pa.Array) -> pa.Array:
    """Without the zeros that would end every one of them."""
    zone = times.type.tz
    if zone is None and pc.all(pc.equal(pc.floor_temporal(times, unit="day"), times)).as_py():
        return times.cast(pa.date32())
    for unit in _UNITS:
        coarse = times.cast(pa.timestamp(unit, zone), safe=False)
        if pc.all(pc.equal(coarse.cast(times.type, safe=False), times)).as_py():
            return coarse
    return times
