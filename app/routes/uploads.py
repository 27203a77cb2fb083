"""Reads a form's files in the way that its other fields state."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from anyio import from_thread
from fastapi import Request

from trellis_hmm.app.http.bodies import Files
from trellis_hmm.core.base.faults import validated
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.json_text import parse_json
from trellis_hmm.core.formats.reading.options import Guesses, Target, UploadOptions
from trellis_hmm.core.formats.reading.roles import ColumnRoles
from trellis_hmm.core.formats.uploads.examples import read_uploads

DEFAULT_FIELDS = {
    name: f"The {name} of every sequence that has none of its own."
    for name in ("label", "speaker", "split")
}
READING_FIELDS = {
    "columns": 'The roles of a table\'s columns, as JSON: `{"id": "ID", "features": ["x", "y"]}`. '
    f"The roles are {', '.join(ColumnRoles.model_fields)}.",
    "pattern": "A template for the end of each file's path, with `{label}`, `{speaker}`, "
    "`{split}`, `{transcript}` and `*`: `Actor_{speaker}/*-*-{label}-*.wav`.",
}

_SECONDS_BETWEEN_CHECKS = 0.5


class _Stated(Options):
    """Gives each fault its whole place, such as `columns.features[0]`."""

    columns: ColumnRoles | None


@dataclass
class FormReading:
    """The warnings and guesses are complete once the examples have been read."""

    body: Files
    limits: Limits
    target: Target | None
    warnings: list[str] = field(default_factory=list)
    guesses: Guesses = field(default_factory=Guesses)

    def examples(
        self, on_problem: Callable[[InvalidInput], None] | None = None
    ) -> Iterator[Example]:
        label, speaker, split = map(self.body.fields.get, DEFAULT_FIELDS)
        return read_uploads(
            self.body.uploads,
            limits=self.limits,
            warn=self.warnings.append,
            label=label,
            speaker=speaker,
            split=split,
            options=self._options(),
            guesses=self.guesses,
            on_problem=on_problem,
        )

    def _options(self) -> UploadOptions:
        """A field that is left empty states nothing."""
        pattern, text = (self.body.fields.get(name, "").strip() for name in ("pattern", "columns"))
        document = {"columns": parse_json(text or "null", "columns", self.limits)}
        columns = validated(_Stated, document, "columns").columns
        return UploadOptions(pattern or None, columns, self.target)


def while_awaited(examples: Iterable[Example], request: Request) -> Iterator[Example]:
    """Ends once the client has gone, as the upload page does at each change to its form."""
    checked = time.monotonic()
    for example in examples:
        yield example
        del example  # or it would stay in memory while the next is read
        if time.monotonic() - checked > _SECONDS_BETWEEN_CHECKS:
            if from_thread.run(request.is_disconnected):
                return
            checked = time.monotonic()
