"""Inference results as files for other tools."""

from collections.abc import Sequence

from trellis_hmm.core.answers.results import Classification, Decoding, Span
from trellis_hmm.core.answers.words import ForcedAlignment, Recognition
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.results.alignments import Alignment, Interval, write_textgrid
from trellis_hmm.core.formats.results.spreadsheets import write_csv


def as_csv(results: Sequence[Classification], labels: Sequence[str]) -> str:
    """The byte-order mark makes Excel read it as UTF-8."""
    header = ["id", "label", *(f"p({label})" for label in labels), "warnings"]
    rows = (
        [r.id, r.label, *(r.probabilities[label] for label in labels), " ".join(r.warnings)]
        for r in results
    )
    return "\ufeff" + write_csv(header, rows)


def only_textgrid(alignments: Sequence[Alignment]) -> str:
    if len(alignments) != 1:
        raise InvalidInput(
            f"a TextGrid describes one sequence, but the request has {len(alignments)}; "
            "send them one at a time, or ask for format=mlf"
        )
    return write_textgrid(alignments[0])


def tiers_of(result: Decoding | Recognition, frame_seconds: float) -> Alignment:
    if isinstance(result, Decoding):
        states = [_interval(s, f"s{s.state}", frame_seconds) for s in result.segments]
        whole = [Interval(states[0].start, states[-1].end, result.label or "")] if states else []
        return Alignment(result.id, {"states": states, "label": whole})
    tiers = {}
    if isinstance(result, ForcedAlignment):
        tiers["states"] = [
            _interval(s, f"{s.unit}[{s.position}]", frame_seconds) for s in result.states
        ]
        if result.phones:
            tiers["phones"] = [_interval(s, s.phone, frame_seconds) for s in result.phones]
    tiers["words"] = [_interval(s, s.word, frame_seconds) for s in result.segments]
    return Alignment(result.id, tiers)


def _interval(span: Span, text: str, frame_seconds: float) -> Interval:
    return Interval(
        span.start * frame_seconds if span.start_seconds is None else span.start_seconds,
        span.end * frame_seconds if span.end_seconds is None else span.end_seconds,
        text,
    )
