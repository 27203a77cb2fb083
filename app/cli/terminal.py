"""All output. Results go to stdout and the rest to stderr; no text is ever taken for a command."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal

from trellis_hmm.core.base.wording import printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress, ProgressColumn

Json = dict[str, Any]

_NUMBER = re.compile(r"[-+]?[\d,.]+%?|")
_LONGEST_ID = 40
_UNLIMITED_WIDTH = 100_000


def safe(value: object) -> str:
    text = printable("" if value is None else str(value))
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "") -> None:
    print(safe(text), flush=True)


def tell(text: str) -> None:
    print(safe(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        tell(f"warning: {warning}")


def show(answer: Any, as_json: bool, render: Callable[[Any], object]) -> None:
    if as_json:
        print(json.dumps(answer, indent=2), flush=True)
    else:
        render(answer)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "") -> None:
    from rich.table import Table
    from rich.text import Text

    cells = [[safe(value) for value in row] for row in rows]
    if not cells:
        tell(empty)
        return
    grid = Table(box=None, pad_edge=False, header_style="bold")
    for title, column in zip(header, zip(*cells, strict=True), strict=True):
        justify: Literal["left", "right"] = (
            "right" if all(map(_NUMBER.fullmatch, column)) else "left"
        )
        is_id = not grid.columns and max(map(len, column)) <= _LONGEST_ID  # to be copied whole
        grid.add_column(Text(safe(title)), justify=justify, overflow="fold", no_wrap=is_id)
    for row in cells:
        grid.add_row(*map(Text, row))
    _console(stderr=False).print(grid)


def facts(values: Mapping[str, object]) -> None:
    width = max(map(len, values))
    for name, value in values.items():
        if value not in (None, ""):
            say(f"{name:{width}}  {value}")


def local_time(timestamp: str | None) -> str:
    return f"{datetime.fromisoformat(timestamp).astimezone():%Y-%m-%d %H:%M}" if timestamp else ""


@contextmanager
def sending() -> Iterator[Callable[[int, int], None]]:
    from rich.progress import DownloadColumn, TransferSpeedColumn

    with _bar(DownloadColumn(), TransferSpeedColumn()) as bar:
        task = bar.add_task("sending", total=None)

        def update(sent: int, total: int) -> None:
            stage = "sending" if sent < total else "the server is reading"
            bar.update(task, completed=sent, total=total, description=stage)

        yield update


@contextmanager
def working() -> Iterator[Callable[[Json], None]]:
    from rich.progress import TaskProgressColumn

    with _bar(TaskProgressColumn()) as bar:
        task = bar.add_task("queued", total=1)
        yield lambda job: bar.update(
            task, completed=job["progress"], description=safe(job["stage"] or job["state"])
        )


def _bar(*columns: "ProgressColumn") -> "Progress":
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console, stage = _console(stderr=True), TextColumn("{task.description}", markup=False)
    return Progress(
        BarColumn(24),
        *columns,
        TimeElapsedColumn(),
        stage,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_interactive,
    )


def _console(*, stderr: bool) -> "Console":
    from rich.console import Console

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else _UNLIMITED_WIDTH
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)
