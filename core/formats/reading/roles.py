"""What the columns of a table are for, as the user states it or as it was guessed."""

from collections import Counter
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator

from trellis_hmm.core.base.wording import quote

ColumnName = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class ColumnRoles(BaseModel):
    """Each role names a column: by its header, or by its number from 1 if it has none.

    A role that is left out is guessed, and one that is null is given to no column. With `features`
    or `symbol`, nothing is guessed, and the columns that are not named are ignored.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    id: ColumnName | None = Field(None, description="Tells the table's sequences apart")
    time: ColumnName | None = Field(None, description="Each frame's date, time or number")
    label: ColumnName | None = None
    speaker: ColumnName | None = None
    split: ColumnName | None = None
    weight: ColumnName | None = Field(None, description="Each sequence's weight in training")
    transcript: ColumnName | None = None
    state: ColumnName | None = Field(None, description="Each frame's known state")
    symbol: ColumnName | None = Field(None, description="The symbols of a discrete sequence")
    features: list[ColumnName] | None = Field(
        None, min_length=1, description="The values of a frame, in this order"
    )

    @property
    def names(self) -> list[str]:
        """Every column that is given a role."""
        return [*(name for _, name in self if isinstance(name, str)), *(self.features or ())]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.features and self.symbol:
            raise ValueError("give `features` or `symbol`, not both")
        for name, count in Counter(self.features or ()).items():
            if count > 1:
                raise ValueError(f"`features` names {quote(name)} more than once")
        return self
