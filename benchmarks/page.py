"""Words the figures, and writes them into their place in docs/benchmarks.md."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def line(cells: Sequence[object]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def percent(value: float, interval: tuple[float, float], sign: str = "") -> str:
    middle, low, high = (f"{100 * x:{sign}.1f}" for x in (value, *interval))
    return f"{middle} ({low} to {high})"


def machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        if named := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            processor = named[1]
    return f"{os.cpu_count()} cores ({processor})"


def publish(name: str, figures: str) -> None:
    begin, end = f"<!-- {name} -->\n", "<!-- end -->"
    before, found, rest = PAGE.read_text("utf-8").partition(begin)
    if not found:
        raise SystemExit(f"{PAGE} has no place for {name}; mark one with {begin.strip()}")
    PAGE.write_text(f"{before}{begin}{figures}\n{end}{rest.partition(end)[2]}", "utf-8")
