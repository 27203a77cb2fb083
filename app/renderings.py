"""Inference results as files for other tools."""

from collections.abc import Sequence

from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.alignments import Alignment, Interval, write_mlf, write_textgrid
from trellis_hmm.core.formats.spreadsheets import write_csv
from trellis_hmm.core.inference.results import Classification, Decoding


def as_csv(results: Sequence[Classification], labels: Sequence[str]) -> str:
    """The byte-order mark makes Excel read it as UTF-8."""
    header = ["id", "label", *(f"p({label})" for label in labels), "warnings"]
    rows = (
        [r.id, r.label, *(r.probabilities[label] for label in labels), " ".join(r.warnings)]
        for r in results
    )
    return "\ufeff" + write_csv(header, rows)


def as_mlf(results: Sequence[Decoding], frame_seconds: float) -> str:
    return write_mlf([_alignment(result, frame_seconds) for result in results])


def as_textgrid(results: Sequence[Decoding], frame_seconds: float) -> str:
    if len(results) != 1:
        raise InvalidInput(
            f"a TextGrid describes one sequence, but the request has {len(results)}; "
            "send them one at a time, or ask for format=mlf"
        )
    return write_textgrid(_alignment(results[0], frame_seconds))


def _alignment(result: Decoding, frame_seconds: float) -> Alignment:
    states = [
        Interval(
            s.start * frame_seconds if s.start_seconds is None else s.start_seconds,
            s.end * frame_seconds if s.end_seconds is None else s.end_seconds,
            f"s{s.state}",
        )
        for s in result.segments
    ]
    whole = [Interval(states[0].start, states[-1].end, result.label or "")] if states else []
    return Alignment(result.id, {"states": states, "label": whole})
