"""One background HMM for everyone, and each speaker's own HMM adapted from it."""

from dataclasses import replace

from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.classes import fit_classes
from trellis_hmm.core.training.order import Classes, FitRequest

_EVERYONE = "background"


def enrol_classes(order: FitRequest) -> Classes:
    """As `fit_classes`, for a recipe with an `enrol` step.

    The steps before it train the background, unless the base brings one. The base's speakers stay
    exactly as they are, except those who are enrolled again.
    """
    recipe, _, corpus, base, _, monitor, parts = order
    assert recipe.enrolment is not None
    before, after = recipe.hmm_steps[: recipe.enrolment], recipe.hmm_steps[recipe.enrolment :]
    earlier = Classes({}, {}, recipe, [], [])
    if base is None:
        entries = [
            replace(e, description=replace(e.description, label=_EVERYONE)) for e in corpus.entries
        ]
        first = order._replace(
            recipe=recipe.model_copy(update={"steps": before}),
            corpus=Corpus(entries, corpus.sequences),
            monitor=monitor.between(0, 0.8),
        )
        earlier = parts.once("background", lambda own: fit_classes(first._replace(parts=own)))
        background = earlier.hmms[_EVERYONE]
    else:
        background = base.ubm or base.classes[base.labels[0]]

    speakers = sorted(
        {
            e.description.label
            for e in corpus.entries
            if e.description.label and e.description.weight
        }
    )
    start = Model(dict.fromkeys(speakers, background), dict.fromkeys(speakers, 1 / len(speakers)))
    second = order._replace(
        recipe=recipe.model_copy(update={"steps": after}),
        keys=set(),
        base=start,
        monitor=monitor.between(0.8, 1),
    )
    enrolled = fit_classes(second)
    logs = [log.moved(len(before)) for log in enrolled.logs]

    kept = base.classes if base and base.ubm else {}
    hmms = dict(sorted({**kept, **enrolled.hmms}.items()))
    warnings = earlier.warnings + enrolled.warnings
    if again := [speaker for speaker in speakers if speaker in kept]:
        warnings.append(f"enrolled again, from this data alone: {named(again)}")
    return Classes(
        hmms,
        dict.fromkeys(hmms, 1 / len(hmms)),
        earlier.recipe.model_copy(update={"steps": recipe.steps}),
        earlier.logs + logs,
        warnings,
        background,
    )
