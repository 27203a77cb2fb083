"""The sequences that a request brings, as JSON or as files, and how they become examples."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, StrictFloat, model_validator
from pydantic.config import JsonDict

from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.wording import counted, quote
from trellis_hmm.core.data.cells import example_of_symbols, with_states
from trellis_hmm.core.data.columns import feature_names
from trellis_hmm.core.data.examples import Description, Example, as_frames
from trellis_hmm.core.errors import InvalidInput, refuse
from trellis_hmm.core.registry.names import Prose, ShortText

# Without fail_fast a million wrong values would make a million errors.
Numbers = Annotated[list[StrictFloat | None], Field(fail_fast=True)]
Frames = Annotated[list[Numbers | None], Field(fail_fast=True)]
_NAME: JsonDict = {
    "anyOf": [{"type": "integer", "minimum": 0}, {"type": "string"}, {"type": "null"}]
}
Cells = Annotated[list[Any], Field(json_schema_extra={"items": _NAME})]


class Sequence(BaseModel):
    """Either `frames` or `symbols`. The rest matters only in a data set."""

    model_config = ConfigDict(extra="forbid")

    id: ShortText | None = None
    frames: Frames | None = Field(None, description="Frames × dimensions; null is missing.")
    symbols: Cells | None = Field(
        None, description="Strings, or whole numbers from 0; null is missing."
    )
    states: Cells | None = Field(
        None,
        description="Each frame's known state: a name, or null.",
        exclude_if=lambda states: states is None,
    )
    columns: list[ShortText] | None = Field(
        None,
        description="The names of a frame's values, by which they are matched.",
        exclude_if=lambda names: names is None,
    )
    label: ShortText | None = None
    speaker: ShortText | None = None
    split: ShortText | None = Field(None, description="Such as `train` or `test`.")
    transcript: Prose | None = None
    weight: float = Field(1, gt=0, le=1e12, description="2 counts as much as a duplicate.")

    @model_validator(mode="after")
    def _check_content(self) -> Self:
        if (self.frames is None) == (self.symbols is None):
            raise ValueError("give either frames or symbols")
        if self.columns is not None and self.frames is None:
            raise ValueError("columns name the values of frames, not symbols")
        return self

    def to_example(self, index: int, limits: Limits) -> Example:
        where = f"sequences[{index}]" + (f" (id {quote(self.id)})" if self.id else "")
        description = Description(
            self.id or "",
            self.label or None,
            self.speaker or None,
            self.split or None,
            self.transcript or None,
            self.weight,
        )
        return with_states(self._content(description, where, limits), self.states, where, limits)

    def _content(self, description: Description, where: str, limits: Limits) -> Example:
        if self.frames is None:
            return example_of_symbols(description, self.symbols, where, limits)
        frames = as_frames(self.frames, where, limits)
        if self.columns is None:
            return Example(description, frames)
        if len(self.columns) != frames.shape[1]:
            raise InvalidInput(
                f"{where} names {counted(len(self.columns), 'column')}, "
                f"but a frame has {counted(frames.shape[1], 'value')}"
            )
        return Example(description, frames, feature_names(self.columns))


class SequenceList(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={
            "examples": [
                {"sequences": [{"id": "a", "label": "rising", "frames": [[0, 0.1], [1.9, 2.2]]}]}
            ]
        },
    )

    sequences: Annotated[list[Sequence], Field(fail_fast=True, min_length=1)]

    def examples(
        self, limits: Limits, on_problem: Callable[[InvalidInput], None] = refuse
    ) -> Iterator[Example]:
        """A sequence without an id gets the empty one."""
        limits.check("sequences", len(self.sequences), "the body")
        for index, sequence in enumerate(self.sequences):
            try:
                yield sequence.to_example(index, limits)
            except InvalidInput as problem:
                on_problem(problem)

    def numbered_examples(self, limits: Limits) -> Iterator[Example]:
        """A sequence without an id is known by its position."""
        for index, example in enumerate(self.examples(limits)):
            description = replace(example.description, id=example.description.id or str(index))
            yield replace(example, description=description)
