"""Answers about series as CSV, from their JSON: a row for each frame, or for each step ahead."""

import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from trellis_hmm.core.formats.results.spreadsheets import write_csv

Results = Sequence[Mapping[str, Any]]

_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def paths_csv(results: Results) -> str:
    """Where no path fits, a sequence has one row, without a frame."""

    def rows(result: Mapping[str, Any]) -> Iterator[list[Any]]:
        for frame, state in enumerate(result["states"]):
            yield [*_place(result, frame), state, result["state_names"][state], result["label"]]
        if not result["states"]:
            yield [result["id"], *[None] * 5]

    header = ["id", "frame", "time", "state", "state_name", "label"]
    return write_csv(header, (row for result in results for row in rows(result)))


def posteriors_csv(results: Results) -> str:
    names = _all_names(results)

    def rows(result: Mapping[str, Any]) -> Iterator[list[Any]]:
        for frame, surprise in enumerate(result["surprise"]):
            shares = _by_name(names, result, result["posteriors"][frame : frame + 1])
            yield [*_place(result, frame), *shares, surprise, result["label"]]

    header = ["id", "frame", "time", *(f"p({name})" for name in names), "surprise", "label"]
    return write_csv(header, (row for result in results for row in rows(result)))


def forecasts_csv(results: Results) -> str:
    names, columns = _all_names(results), results[0]["columns"] if results else []
    header = ["id", "step", *(f"p({name})" for name in names), *(f"mean({c})" for c in columns)]
    rows = (
        [result["id"], step, *_by_name(names, result, [states]), *means, result["label"]]
        for result in results
        for step, (states, means) in enumerate(
            zip(result["states"], result["means"], strict=True), 1
        )
    )
    return write_csv([*header, "label"], rows)


def _place(result: Mapping[str, Any], frame: int) -> list[Any]:
    time = result["times"][frame] if result["times"] else ""
    # As text, it would be taken for a formula and escaped.
    return [result["id"], frame, Decimal(time) if _NEGATIVE_NUMBER.fullmatch(time) else time]


def _all_names(results: Results) -> list[str]:
    """The labels' HMMs may differ in their states."""
    return list(dict.fromkeys(name for result in results for name in result["state_names"]))


def _by_name(
    names: list[str], result: Mapping[str, Any], rows: list[list[float]]
) -> list[float | None]:
    """`rows` has one row, or none if no path fits."""
    shares = dict(zip(result["state_names"], rows[0], strict=True)) if rows else {}
    return [shares.get(name) for name in names]
