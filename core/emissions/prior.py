"""What training may assume of the emissions, and which parameters it must leave alone."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from trellis_hmm.core.base.arrays import LARGEST_VALUE, Floats
from trellis_hmm.core.base.checks import SMALLEST_VARIANCE
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.errors import InvalidInput

Fixed = Literal["start", "transitions", "emissions", "means", "covariances", "weights"]
GAUSSIAN_PARAMETERS: tuple[Fixed, ...] = ("means", "covariances", "weights")

_Mean = Annotated[float, Field(ge=-LARGEST_VALUE, le=LARGEST_VALUE)]
_Variance = Annotated[float, Field(ge=SMALLEST_VARIANCE, le=LARGEST_VALUE**2)]


class EmissionPrior(Options):
    """A conjugate prior, as imagined frames. By default they are like all of the label's data."""

    frames: float = Field(0.0, ge=0, le=1e12, description="In each state, or each Gaussian.")
    means: list[list[_Mean]] | None = Field(
        None, description="For Gaussians: a row for each state. Training also starts from these."
    )
    variances: list[list[_Variance]] | None = Field(
        None, description="For Gaussians: a row for each state, or one for all."
    )

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        for name, rows in {"means": self.means, "variances": self.variances}.items():
            if rows is not None and len(set(map(len, rows))) != 1:
                raise ValueError(f"{name} needs rows of one length")
        return self

    def table(self, name: Literal["means", "variances"], shape: tuple[int, int]) -> Floats | None:
        """As states × columns."""
        if (rows := getattr(self, name)) is None:
            return None
        given = np.array(rows)
        if given.shape not in (shape, (1, shape[1])):
            raise InvalidInput(
                f"emission_prior.{name} has shape {given.shape}, but states × columns is {shape}"
            )
        return np.broadcast_to(given, shape)
