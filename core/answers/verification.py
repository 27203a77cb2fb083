"""Accepts or rejects a claim about who is speaking."""

import math
from collections.abc import Iterable

from pydantic import BaseModel, Field

from trellis_hmm.core.answers.inputs import (
    features_of,
    prepared_groups,
    refuse_silence,
)
from trellis_hmm.core.answers.results import IMPOSSIBLE, finite
from trellis_hmm.core.classification.verification import Against, choose_threshold, claim_scores
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import log_likelihood_table
from trellis_hmm.core.model.model import Model


class Verdict(BaseModel):
    id: str
    claim: str
    score: float | None = Field(
        description="In nats per frame; higher favours the claim. Null if a likelihood is 0."
    )
    threshold: float
    accepted: bool
    false_accept: float | None = Field(
        description="The share of held-out false claims by enrolled speakers that this threshold "
        "let in; null if the model has none, and the threshold is then 0."
    )
    stranger_false_accept: float | None = Field(
        description="The same, estimated for speakers whom the model does not know."
    )
    warnings: list[str]


def verify(
    model: Model,
    examples: Iterable[Example],
    *,
    claim: str,
    false_accept: float | None = None,
    against: Against = "enrolled",
) -> list[Verdict]:
    column = model.index_of(claim)
    threshold = choose_threshold(model.impostors, false_accept, against)
    hmms = list(model.classes.values())
    if model.ubm is not None:
        hmms, column = [hmms[column]], 0
    elif len(model.classes) == 1:
        raise InvalidInput(
            "a claim is weighed against a background model or the other labels, and this model "
            "has neither"
        )
    verdicts = []
    for group in prepared_groups(model, examples):
        refuse_silence(group)
        sequences = features_of(model, group)
        table = log_likelihood_table(hmms, sequences)
        scores = claim_scores(model.ubm, sequences, table)[:, column].tolist()
        verdicts += [
            Verdict(
                id=item.id,
                claim=claim,
                score=finite(score),
                threshold=threshold.value,
                accepted=score >= threshold.value,
                false_accept=threshold.false_accept,
                stranger_false_accept=threshold.stranger_false_accept,
                warnings=item.warnings if score > -math.inf else [*item.warnings, IMPOSSIBLE],
            )
            for item, score in zip(group, scores, strict=True)
        ]
    return verdicts
