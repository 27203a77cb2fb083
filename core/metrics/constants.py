"""The decoding metrics, and the constants that a model stores for them."""

from typing import Annotated, Literal

from pydantic import Field

from trellis_hmm.core.base.options import Options

Family = Literal["ebw", "reduced", "map", "mllr"]

Metric = Literal[
    "likelihood",
    "likelihood-mllr",
    "gradient-ebw",
    "gradient-reduced",
    "gradient-map",
    "gradient-mllr",
    "gradient-ratio",
    "mixed-ebw",
    "mixed-reduced",
    "mixed-map",
    "mixed-mllr",
]


class MetricConstants(Options):
    control: float = Field(10.0, ge=1e-3, le=1e9, description="C: the larger, the smaller a step.")
    beta: float = Field(0.999, gt=0, lt=1, description="`reduced`: the share of the update kept.")
    target_means: list[Annotated[float, Field(ge=-1e30, le=1e30)]] | None = Field(
        None, description="`reduced`: what makes up the rest. By default, the model's own average."
    )
    target_variances: list[Annotated[float, Field(gt=0, le=1e61)]] | None = None
    kappa: float = Field(0.99, gt=0, lt=1, description="`map`: the share of the variance kept.")
    alpha: float = Field(0.5, gt=0, le=1, description="`mllr`: the share of the transform taken.")
    lambdas: dict[Family, Annotated[float, Field(ge=0, le=1e6)]] = Field(
        {},
        description="`mixed`: the weight of the steepness beside the log-density; 0.01 if absent.",
    )

    def weight(self, family: Family) -> float:
        return self.lambdas.get(family, 0.01)
