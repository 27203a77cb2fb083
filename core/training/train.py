"""From data and a recipe to a finished model: features, the steps, and calibration."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from trellis_hmm.core.base.limits import UNLIMITED
from trellis_hmm.core.base.monitor import SILENT, Monitor
from trellis_hmm.core.base.parts import HERE, Parts
from trellis_hmm.core.classification.out_of_distribution import fit_ood_detector
from trellis_hmm.core.data.columns import select_columns
from trellis_hmm.core.data.corpus import Corpus, alphabet_of
from trellis_hmm.core.data.named import check_alphabet
from trellis_hmm.core.data.source import Source
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.calibration import calibrate
from trellis_hmm.core.training.fit import Training, beginning, fit, front_end_for, seconds_since
from trellis_hmm.core.training.recipes.checks import check_training
from trellis_hmm.core.training.recipes.presets import RecipeSpec, as_recipe, expand
from trellis_hmm.core.training.selection import fit_best
from trellis_hmm.core.transforms.pca import frames_of


def train(
    spec: RecipeSpec,
    source: Source,
    *,
    base: Model | None = None,
    seed: int = 0,
    monitor: Monitor = SILENT,
    scratch: Path | None = None,
    parts: Parts = HERE,
) -> Training:
    """Train, and calibrate if the recipe says so. Large data is memory-mapped in `scratch`."""
    check_training(spec, source.kind, source.entries, base=base, limits=UNLIMITED)
    source = select_columns(source, base.columns if base else None)
    recipe, is_audio = expand(spec), source.kind == "audio"
    front_end = base.front_end if base else front_end_for(spec, source, source.entries)
    loading = monitor.between(0, 0.4 if is_audio else 0.02, "features")
    alphabet, notes = alphabet_of(source.entries), list[str]()
    if base is not None and source.kind == "symbols":
        check_alphabet(alphabet, base.alphabet, "the data set", notes.append)
        alphabet = base.alphabet
    if alphabet:  # Sequences that are left out must not make it smaller.
        spec = as_recipe(spec).model_copy(update={"symbols": len(alphabet)})
    load = partial(Corpus.load, source, front_end, loading, scratch, recipe.speeds, alphabet)
    corpus = parts.loaded(None, load)

    began, work = beginning(parts), monitor.between(0.4 if is_audio else 0.02, 1)
    n_folds = 0 if recipe.back_end else recipe.calibration_folds
    main_share = 1 / max(n_folds, 1)  # Together, the inner folds hold folds − 1 times the data.
    reader = front_end if is_audio else None
    stretch = work.between(0, main_share)
    training = parts.once(
        "model",
        partial(fit_best, spec, corpus, reader, base, seed, stretch, columns=source.columns),
    )
    model, warnings = replace(training.model, alphabet=alphabet), notes + training.report.warnings
    if base is not None and base.calibration is not None and not recipe.back_end:
        # Inner folds would be no test: the base model may have seen their sequences.
        model = replace(model, calibration=base.calibration, impostors=base.impostors)
        if recipe.hmm_steps:
            warnings.append(
                "the base model's calibration and thresholds are kept, and may fit less"
            )
    elif n_folds and len(model.classes) > 1 and model.speech is None:
        alike = training.recipe.model_copy(
            update={"preset": None, "symbols": model.summary.n_symbols}
        )

        def fit_fold(rest: Corpus, stretch: Monitor, parts: Parts) -> Model:
            fitted = fit(alike, rest, reader, base, seed, stretch, parts).model
            return fitted if is_audio else replace(fitted, front_end=None, pca=None)

        stretch = replace(work, watcher=None).between(main_share, 1, "calibration")
        start = next(iter(base.classes.values())) if base else None
        seconds = (n_folds - 1) * alike.seconds(corpus.sequences, start)
        trust = calibrate(fit_fold, corpus, n_folds, seed, stretch, warnings, parts, seconds)
        model = replace(model, calibration=trust.calibration, impostors=trust.impostors)
        if base is not None and recipe.enrolment is None:
            warnings.append("if the base model saw this data, the probabilities are too confident")
    heard = {entry.description.label for entry in corpus.entries}
    if base is not None and not (recipe.hmm_steps and heard >= set(model.labels)):
        model = replace(model, ood_detector=base.ood_detector)  # Most of what it knows is older.
    elif reader is not None:
        frames = frames_of(corpus.sequences, reader, model.pca)
        model = replace(
            model, ood_detector=fit_ood_detector(frames, corpus.entries, reader.n_static)
        )
    model = replace(model, columns=source.columns or (base.columns if base else None))
    report = training.report.model_copy(
        update={"warnings": warnings, "seconds": seconds_since(began)}
    )
    return Training(model, training.recipe, report)
