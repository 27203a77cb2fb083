"""Turns examples into sequences that a given model can take, or says why it cannot."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from trellis_hmm.core.arrays import Values
from trellis_hmm.core.data.examples import AudioFile, Example
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.models.model import Model, Summary
from trellis_hmm.core.wording import counted

_GROUP_BYTES = 64 * 2**20


class Input(NamedTuple):
    id: str
    values: Values
    offset_seconds: float  # where frame 0 lies in the recording
    warnings: list[str]


def prepared_groups(
    model: Model, examples: Iterable[Example]
) -> Iterator[tuple[list[Input], Sequences]]:
    """The examples in order, a memory's worth at a time."""
    group: list[Input] = []
    n_bytes = 0
    for example in examples:
        group.append(prepare(model, example))
        n_bytes += group[-1].values.nbytes
        if n_bytes > _GROUP_BYTES:
            yield group, Sequences.pack(item.values for item in group)
            group, n_bytes = [], 0
    if group:
        yield group, Sequences.pack(item.values for item in group)


def prepare(model: Model, example: Example) -> Input:
    name, content = example.description.id, example.content
    if not isinstance(content, AudioFile):
        check_values(model.summary, content, f"sequence {name!r}")
        return Input(name, content, 0.0, [])
    if model.front_end is None:
        raise InvalidInput(
            f"{name!r} is audio, but the model has no front end: it takes {_wanted(model.summary)}"
        )
    features = model.front_end.extract(content, name)
    return Input(name, features.frames, features.offset_seconds, list(features.warnings))


def check_values(summary: Summary, values: Values, where: str) -> None:
    if (values.ndim == 1) != (summary.n_symbols is not None):
        held = "symbols" if values.ndim == 1 else "frames"
        raise InvalidInput(f"{where} holds {held}, but the model takes {_wanted(summary)}")
    if summary.n_symbols is not None:
        if values[place := int(values.argmax())] >= summary.n_symbols:
            raise InvalidInput(
                f"{where}: position {place} is {values[place]}, "
                f"but the model takes {_wanted(summary)}"
            )
    elif values.shape[1] != summary.dimension:
        hint = "; it may be transposed, as time comes first" * (len(values) == summary.dimension)
        raise InvalidInput(
            f"{where} has frames of {counted(values.shape[1], 'value')}, "
            f"but the model takes {_wanted(summary)}{hint}"
        )


def _wanted(summary: Summary) -> str:
    if summary.n_symbols is not None:
        return f"symbols from 0 to {summary.n_symbols - 1}"
    return f"frames of dimension {summary.dimension}"
