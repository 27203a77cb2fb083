"""What the user states about an upload, and what was guessed where they did not."""

from dataclasses import dataclass, field
from typing import NamedTuple

from trellis_hmm.core.data.examples import Names
from trellis_hmm.core.formats.reading.roles import ColumnRoles


class Target(NamedTuple):
    """What the data set or the model that the files are for already takes."""

    dimension: int | None  # None for symbols
    columns: Names | None = None


@dataclass(frozen=True)
class UploadOptions:
    """Beats every guess. Readers find it as `reading.options`."""

    pattern: str | None = None  # a template for the end of each path: "{speaker}/{label}_*.wav"
    columns: ColumnRoles | None = None
    target: Target | None = None


NO_OPTIONS = UploadOptions()


@dataclass
class Guesses:
    """Filled in as the files are read. Readers find it as `reading.guesses`."""

    layouts: list[str] = field(default_factory=list)  # such as "Kaldi"; each once
    columns: dict[str, ColumnRoles] = field(default_factory=dict)  # by the table's `where`
    headers: dict[str, list[str]] = field(default_factory=dict)  # all its columns' names, likewise

    def add_layout(self, name: str) -> None:
        if name not in self.layouts:
            self.layouts.append(name)
