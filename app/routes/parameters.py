"""The path and query parameters that several routes take."""

from typing import Annotated, Literal

from fastapi import Path, Query

from trellis_hmm.core.metrics.constants import Metric

Ref = Annotated[str, Path(description="`name` (the latest version), `name@3` or `name@alias`.")]

TableFormat = Literal["json", "csv"]
MetricChoice = Annotated[Metric, Query(description="How a frame is scored against a state.")]
PerSpeaker = Annotated[
    bool,
    Query(
        description="Judge each clip against the others of its speaker; those that name none are "
        "one voice. Needs four clips or more of each, in a mix of labels."
    ),
]

TimesFormat = Literal["json", "mlf", "textgrid"]
WordsFormat = Literal["json", "mlf", "textgrid", "csv", "ctm"]
FrameSeconds = Annotated[
    float, Query(ge=1e-6, le=1e6, description="For the times in a file, without a front end.")
]
