"""What a training has to say for itself."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import BaseModel, Field

StopReason = Literal["converged", "iteration_cap", "target_size", "bic", "no_gain", "held_out"]


class Iteration(BaseModel):
    label: str | None = Field(description="Null for a step that trains all labels together.")
    step: str = Field(description="The step's method.")
    step_index: int = Field(description="Its place in the recipe, from 0.")
    iteration: int = Field(description="From 1.")
    objective: float = Field(description="What the step maximises, before this update.")
    held_out: float | None = Field(None, description="The same on held-out sequences, if any.")


class Stop(BaseModel):
    label: str | None
    step: str
    step_index: int
    iterations: int
    reason: StopReason


class StateCount(BaseModel):
    states: int
    log_likelihood: float
    bic: float = Field(description="Parameters × log frames − 2 × log-likelihood; lower is better.")


class TrainingReport(BaseModel):
    history: list[Iteration]
    stops: list[Stop]
    warnings: list[str]
    seconds: float = Field(description="Spent training, calibration included, features not.")
    selection: list[StateCount] = Field([], description="If the recipe had a list of `states`.")


@dataclass
class TrainingLog:
    """The record of one step on one label. Each thread writes its own."""

    label: str | None
    step: str
    step_index: int
    history: list[Iteration] = field(default_factory=list)
    stops: list[Stop] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def record(self, objective: float, held_out: float | None = None) -> None:
        self.history.append(
            Iteration(
                label=self.label,
                step=self.step,
                step_index=self.step_index,
                iteration=len(self.history) + 1,
                objective=objective,
                held_out=held_out,
            )
        )

    def stop(self, reason: StopReason) -> None:
        self.stops.append(
            Stop(
                label=self.label,
                step=self.step,
                step_index=self.step_index,
                iterations=len(self.history),
                reason=reason,
            )
        )

    def warn(self, message: str) -> None:
        place = self.step if self.label is None else f"label {self.label!r}, {self.step}"
        self.warnings.append(f"{place}: {message}")
