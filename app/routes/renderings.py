"""Inference results as files for other tools."""

from collections.abc import Sequence

from trellis_hmm.core.answers.results import Classification
from trellis_hmm.core.formats.results.spreadsheets import write_csv


def as_csv(results: Sequence[Classification], labels: Sequence[str]) -> str:
    """The byte-order mark makes Excel read it as UTF-8."""
    header = ["id", "label", *(f"p({label})" for label in labels), "warnings"]
    rows = (
        [r.id, r.label, *(r.probabilities[label] for label in labels), " ".join(r.warnings)]
        for r in results
    )
    return "\ufeff" + write_csv(header, rows)
