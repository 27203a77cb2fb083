"""One background HMM for everyone, and each speaker's own HMM adapted from it."""

from dataclasses import replace

from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.models.model import Model
from trellis_hmm.core.monitor import Monitor
from trellis_hmm.core.parts import Parts
from trellis_hmm.core.recipes.recipe import Recipe
from trellis_hmm.core.training.classes import Classes, fit_classes
from trellis_hmm.core.wording import named

_EVERYONE = "background"


def enrol_classes(
    recipe: Recipe,
    keys: set[str],
    corpus: Corpus,
    base: Model | None,
    seed: int,
    monitor: Monitor,
    parts: Parts,
) -> Classes:
    """As `fit_classes`, for a recipe with an `enrol` step.

    The steps before it train the background, unless the base brings one. The base's speakers stay
    exactly as they are, except those who are enrolled again.
    """
    assert recipe.enrolment is not None
    before, after = recipe.hmm_steps[: recipe.enrolment], recipe.hmm_steps[recipe.enrolment :]
    earlier = Classes({}, {}, recipe, [], [], None)
    if base is None:
        entries = [
            replace(e, description=replace(e.description, label=_EVERYONE)) for e in corpus.entries
        ]
        everyone, first = (
            Corpus(entries, corpus.sequences),
            recipe.model_copy(update={"steps": before}),
        )
        stretch = monitor.between(0, 0.8)
        earlier = parts.once(
            "background", lambda own: fit_classes(first, keys, everyone, None, seed, stretch, own)
        )
        background = earlier.hmms[_EVERYONE]
    else:
        background = base.background or base.classes[base.labels[0]]

    speakers = sorted(
        {
            e.description.label
            for e in corpus.entries
            if e.description.label and e.description.weight
        }
    )
    start = Model(dict.fromkeys(speakers, background), dict.fromkeys(speakers, 1 / len(speakers)))
    second, stretch_after = recipe.model_copy(update={"steps": after}), monitor.between(0.8, 1)
    enrolled = fit_classes(second, set(), corpus, start, seed, stretch_after, parts)
    journals = [journal.moved(len(before)) for journal in enrolled.journals]

    kept = base.classes if base and base.background else {}
    hmms = dict(sorted({**kept, **enrolled.hmms}.items()))
    warnings = earlier.warnings + enrolled.warnings
    if again := [speaker for speaker in speakers if speaker in kept]:
        warnings.append(f"enrolled again, from this data alone: {named(again)}")
    return Classes(
        hmms,
        dict.fromkeys(hmms, 1 / len(hmms)),
        earlier.recipe.model_copy(update={"steps": recipe.steps}),
        earlier.journals + journals,
        warnings,
        background,
    )
