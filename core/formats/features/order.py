"""Which rows of a table make each sequence, and in what order."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from trellis_hmm.core.base.arrays import Bools, Floats, Ints
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.blocks import Table
from trellis_hmm.core.formats.features.columns import Columns
from trellis_hmm.core.formats.reading.files import Reading
from trellis_hmm.core.formats.reading.times import read_times


class Rows(NamedTuple):
    """What decides the order, for every row of a table."""

    lines: Ints
    ids: Ints  # numbered as they first appear
    times: pa.Array | None


def divide_rows(rows: Rows, table: Table, columns: Columns, reading: Reading) -> list[Ints]:
    """Each sequence's rows, the oldest first."""
    order = np.argsort(rows.ids, kind="stable")
    goes_on = np.diff(rows.ids[order]) == 0  # for each step from one row to the next
    is_reversed = np.zeros(len(order), bool)
    if rows.times is not None:
        timeline = _Timeline(rows, order, goes_on, table, columns, reading)
        if columns.time_restarts:
            goes_on &= ~timeline.restarts()
        else:
            is_reversed = timeline.reversed_rows()
    elif columns.id is None:
        goes_on = ~_dividing_gaps(rows.lines, table, reading)
    elif (np.diff(rows.ids) < 0).any():
        reading.warn_once(
            table.file.where, "rows with one id lie apart; they are joined in file order"
        )
    starts = np.flatnonzero(np.append(True, ~goes_on))
    reading.limits.check("sequences", len(starts), table.file.where)
    parts = np.split(order, starts[1:])
    return [parts[i][:: -1 if is_reversed[starts[i]] else 1] for i in np.argsort(order[starts])]


def _dividing_gaps(lines: Ints, table: Table, reading: Reading) -> Bools:
    steps = np.diff(lines)
    gaps: Bools = steps > steps.min(initial=lines[-1])  # Some files have one after every row.
    if not gaps.any():
        return gaps
    reading.warn_once(
        table.place(lines[gaps.argmax()] + 1),
        "blank lines divide the rows into sequences; remove them if the rows are one"
        if table.gaps_divide
        else f"{table.unit}s without values are skipped; if they divide sequences, add an `id`",
    )
    return gaps & table.gaps_divide


class _Timeline:
    """A table's times, with the rows of each id together."""

    def __init__(
        self,
        rows: Rows,
        order: Ints,
        goes_on: Bools,
        table: Table,
        columns: Columns,
        reading: Reading,
    ) -> None:
        self._rows, self._order, self._goes_on = rows, order, goes_on
        self._table, self._columns, self._reading = table, columns, reading
        readings, self._are_numbers = read_times(rows.times)
        self._times = min((times[order] for times in readings), key=self._implausibility)
        self._steps = self._steps_of(self._times)

    def restarts(self) -> Bools:
        """openSMILE appends recordings, and gives the last frames of each the same time."""
        restarts: Bools = (self._steps < 0) | ((self._steps == 0) & (self._times[1:] == 0))
        return restarts

    def reversed_rows(self) -> Bools:
        """Those of the sequences that run from the newest to the oldest."""
        ids, steps = self._rows.ids[self._order], self._steps
        rises, falls = (np.bincount(ids[1:], way, ids[-1] + 1) for way in (steps > 0, steps < 0))
        if self._are_numbers:  # Going back is more often the start of another sequence.
            can_reverse = self._columns.keeps_times and not rises.any() and falls.sum() > 1
            is_reversed: Bools = ((falls > 0) & can_reverse)[ids]
        else:
            is_reversed = (falls > 3 * rises)[ids]
        if is_reversed.any():
            self._warn(is_reversed.argmax(), "runs from newest to oldest, so the rows are reversed")
        if (is_back := np.where(is_reversed[1:], steps > 0, steps < 0)).any():
            self._report_step_back(int(is_back.argmax()) + 1)
        is_tied = steps == 0
        if not self._are_numbers and self._columns.id is None and is_tied.sum() > len(steps) / 2:
            self._warn(is_tied.argmax() + 1, "mostly repeats; if sequences alternate, name an `id`")
        if self._columns.keeps_times and (is_unread := np.isnan(self._times)).any():
            self._warn(is_unread.argmax(), "is not read as a time here, so its order is unchecked")
        return is_reversed

    def _steps_of(self, times: Floats) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(self._goes_on, np.diff(times), np.nan)

    def _implausibility(self, times: Floats) -> tuple[float, ...]:
        """The likeliest reading fits most rows, keeps to one direction and takes small steps."""
        steps = self._steps_of(times)
        rises, falls = (steps > 0).sum(), (steps < 0).sum()
        return np.isnan(times).sum(), min(rises, falls), np.nansum(np.abs(steps)), falls

    def _report_step_back(self, at: int) -> None:
        cure = "sort the rows, give each sequence its own `id`, or name another `time` in `columns`"
        if not self._are_numbers:  # Clocks are set back in autumn.
            self._warn(at, f"is out of order here, and is not sorted; unless that is right, {cure}")
            return
        step = "from {:.15g} to {:.15g}".format(*self._times[at - 1 : at + 1])
        raise InvalidInput(f"{self._place(at)}: {self._column} goes back {step}; {cure}")

    def _warn(self, at: int | np.intp, message: str) -> None:
        self._reading.warn_once(self._place(at), f"{self._column} {message}")

    @property
    def _column(self) -> str:
        return self._table.column(self._columns.time[0].column)

    def _place(self, at: int | np.intp) -> str:
        return self._table.place(self._rows.lines[self._order[at]])
