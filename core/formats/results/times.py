"""Answers with times, as files for other tools. Server and client both start from their JSON."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.results.alignments import (
    Alignment,
    Interval,
    write_mlf,
    write_textgrid,
)
from trellis_hmm.core.formats.results.names import stems_of
from trellis_hmm.core.formats.results.spreadsheets import write_csv

Json = Mapping[str, Any]
FileFormat = Literal["csv", "ctm", "mlf", "textgrid"]

FRAME_SECONDS = 0.01  # where no front end says


def write_times(
    results: Sequence[Json], format: FileFormat, frame_seconds: float = FRAME_SECONDS
) -> str:
    """CSV and CTM are for words."""
    if format == "csv":  # The byte-order mark makes Excel read it as UTF-8.
        header = ["id", "word", "start", "end", "confidence", "warnings"]
        return "\ufeff" + write_csv(header, _rows(results, frame_seconds))
    if format == "ctm":
        return "".join(_ctm_lines(results, frame_seconds))
    alignments = [tiers_of(result, frame_seconds) for result in results]
    if format == "mlf":
        return write_mlf(alignments)
    if len(alignments) != 1:
        raise InvalidInput(
            f"a TextGrid describes one sequence, but the request has {len(alignments)}; "
            "send them one at a time, or ask for format=mlf"
        )
    return write_textgrid(alignments[0])


def tiers_of(result: Json, frame_seconds: float = FRAME_SECONDS) -> Alignment:
    """Of a decoding, a recognition or a forced alignment."""

    def tier(spans: str, text: str) -> list[Interval]:
        return [Interval(*_times(s, frame_seconds), text.format_map(s)) for s in result[spans]]

    tiers = {}
    if "words" not in result:
        states = tiers["states"] = tier("segments", "s{state}")
        label = result["label"] or ""
        tiers["label"] = [Interval(states[0].start, states[-1].end, label)] if states else []
    else:
        if "states" in result:
            tiers["states"] = tier("states", "{unit}[{position}]")
        if result.get("phones"):
            tiers["phones"] = tier("phones", "{phone}")
        tiers["words"] = tier("segments", "{word}")
    return Alignment(result["id"], tiers, result.get("seconds"))


def _times(span: Json, frame_seconds: float) -> tuple[float, float]:
    if span["start_seconds"] is None:
        return round(span["start"] * frame_seconds, 7), round(span["end"] * frame_seconds, 7)
    return span["start_seconds"], span["end_seconds"]


def _rows(results: Sequence[Json], frame_seconds: float) -> Iterator[list[Any]]:
    """A sequence's warnings are in its first row, which it has even without words."""
    for result in results:
        words = [
            [span["word"], *_times(span, frame_seconds), span.get("confidence")]
            for span in result["segments"]
        ]
        for index, word in enumerate(words or [[None] * 4]):
            yield [result["id"], *word, None if index else " ".join(result["warnings"])]


def _ctm_lines(results: Sequence[Json], frame_seconds: float) -> Iterator[str]:
    """NIST's fields: recording, channel, start, duration, word and perhaps confidence."""
    names = stems_of([re.sub(r"\s|^;", "_", result["id"]) for result in results])
    for name, result in zip(names, results, strict=True):
        for span in result["segments"]:
            start, end = _times(span, frame_seconds)
            fields = [
                name,
                "1",
                f"{start:.3f}",
                f"{end - start:.3f}",
                "_".join(span["word"].split()),
            ]
            if span.get("confidence") is not None:
                fields.append(f"{span['confidence']:.3f}")
            yield " ".join(fields) + "\n"
