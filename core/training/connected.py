"""Runs a recipe's steps on transcribed sequences, and makes a recogniser of the result."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.parts import Parts
from trellis_hmm.core.base.training_log import TrainingLog
from trellis_hmm.core.base.wording import counted, named
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.inventory import SILENCE, Inventory
from trellis_hmm.core.speech.recogniser import Search, Speech, SpeechOptions
from trellis_hmm.core.speech.training_graph import compose, with_transcripts
from trellis_hmm.core.training.classes import floor_warnings
from trellis_hmm.core.training.order import Classes, FitRequest
from trellis_hmm.core.training.preparation import check_against_base, require_training_memory
from trellis_hmm.core.training.recipes.connected import unit_states
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.steps.ebw.step import ExtendedBaumWelch
from trellis_hmm.core.training.steps.ebw.word_objective import DEFAULT_SCALE, WordMmi
from trellis_hmm.core.training.steps.shrinkage import Shrinkage, frames_seen
from trellis_hmm.core.training.steps.step import LabelStep
from trellis_hmm.core.training.steps.tying import Tying
from trellis_hmm.core.training.task import LabelTask, TrainingSettings
from trellis_hmm.core.training.usable import without_empty
from trellis_hmm.core.training.vocabulary import (
    first_inventory,
    language_model,
    spoken_words,
    transcript_of,
)


class _Stage(NamedTuple):
    model: AcousticModel
    logs: tuple[TrainingLog, ...] = ()


def fit_recogniser(order: FitRequest) -> Classes:
    recipe, keys, corpus, base, seed, monitor, parts = order
    warnings: list[str] = []
    options, known = recipe.speech or SpeechOptions(), base.speech if base else None
    corpus = _transcribed(corpus, warnings)
    n_states = _affordable_states(recipe, keys, corpus, warnings) if base is None else 1
    inherited = known.inventory if known else None
    inventory = first_inventory(options, corpus.entries, n_states, inherited, warnings)
    if known and options.lexicon is None and options.language_model is None:
        ngrams = known.ngrams
    else:
        originals = {entry.description.id: entry for entry in corpus.entries}  # Not the copies.
        words = spoken_words(list(originals.values()), inventory)
        ngrams = language_model(options, inventory.lexicon, words, warnings)
    corpus = _long_enough(corpus, inventory, recipe.beam or math.inf, warnings)

    n_pooled = sum(map(len, inventory.units.values()))
    require_training_memory(recipe.model_copy(update={"states": n_pooled}), base, {"": corpus}, 0)
    floor = Floor.fit(corpus.sequences, recipe.variance_floor)
    if base is None:
        recipe = recipe.model_copy(update={"states": n_states, "speech": options})
        model = flat_start(corpus, inventory, floor, recipe.covariance == "full")
    else:
        check_against_base(base, keys, dict.fromkeys(base.labels, corpus), warnings)
        model = AcousticModel.from_units(base.classes, inventory)
    settings = TrainingSettings(
        floor,
        frames_per_gaussian=recipe.frames_per_gaussian,
        beam=recipe.beam or math.inf,
        seed=seed,
    )
    steps, stage = _Steps(recipe, settings, corpus), _Stage(model)
    for index, step in enumerate(recipe.steps):
        stretch = monitor.part(index, len(recipe.steps), step.method)
        stage = parts.once(f"step {index}", partial(steps.run, stage, index, stretch))
    monitor.report(1.0)

    warnings += [warning for log in stage.logs for warning in log.warnings]
    warnings += floor_warnings([stage.model], floor)
    hmms = stage.model.units()
    given = options.model_dump(include=options.model_fields_set & set(Search.model_fields))
    search = known.search.model_copy(update=given) if known else options.search
    priors = dict.fromkeys(hmms, 1 / len(hmms))
    speech = Speech(stage.model.inventory, ngrams, search)
    return Classes(hmms, priors, recipe, list(stage.logs), warnings, speech=speech)


@dataclass(frozen=True, eq=False)
class _Steps:
    recipe: Recipe
    settings: TrainingSettings
    corpus: Corpus

    def run(self, stage: _Stage, index: int, monitor: Monitor, parts: Parts) -> _Stage:
        (model, logs), step, sequences = stage, self.recipe.steps[index], self.corpus.sequences
        log, random = TrainingLog(None, step.method, index), self.settings.generator(index)
        monitor.watch(log)
        task = LabelTask(self.settings, log, monitor, random, parts, sequences)
        if isinstance(step, Tying):
            model = step.tie(model, task)
        elif isinstance(step, ExtendedBaumWelch):
            data = WordMmi.between(model, sequences).scaled(step.scale or DEFAULT_SCALE)
            model = cast(AcousticModel, step.train([model], data, task)[0])
        elif isinstance(step, Shrinkage):
            moments = task.e_step(model, 0.0).emissions
            [model] = step.shrink([model], [frames_seen(moments, sequences)], self.settings.floor)
        else:
            assert isinstance(step, LabelStep)
            model = step.fit(model, task)
        return _Stage(without_empty(model, self.settings, log), (*logs, log))


def _transcribed(corpus: Corpus, warnings: list[str]) -> Corpus:
    """In order of content, so that the order of upload does not change the model."""
    entries = corpus.entries
    if ids := sorted({entry.description.id for entry in entries if not transcript_of(entry)}):
        warnings.append(
            f"left out {counted(len(ids), 'sequence')} without a transcript: {named(ids)}"
        )
    kept = [i for i, e in enumerate(entries) if transcript_of(e) and e.description.weight]
    if not kept:
        raise InvalidInput("connected speech is trained on transcripts, and no sequence has one")
    return corpus.select(np.array(sorted(kept, key=lambda index: entries[index].digest)))


def _affordable_states(recipe: Recipe, keys: set[str], corpus: Corpus, warnings: list[str]) -> int:
    wanted = unit_states(recipe, keys)
    if "states" in keys or (recipe.speech and recipe.speech.lexicon is not None):
        return wanted
    n_words = [len(transcript_of(entry).split()) for entry in corpus.entries]
    typical = int(np.median(corpus.sequences.lengths / n_words))
    if (states := max(min(wanted, typical // 3), 1)) < wanted:
        warnings.append(
            f"a word gets {counted(states, 'state')} instead of {wanted}: the typical one has "
            f"{counted(typical, 'frame')}"
        )
    return states


def _long_enough(corpus: Corpus, inventory: Inventory, beam: float, warnings: list[str]) -> Corpus:
    words, fits = spoken_words(corpus.entries, inventory), []
    for own, name, length in zip(words, corpus.ids, corpus.sequences.lengths.tolist(), strict=True):
        graph = compose(own, inventory).graph if len(own) <= length else None
        fits.append(graph is not None and graph.fewest_frames <= length)
        if graph and fits[-1]:
            graph.require_memory(length, beam, f"sequence {name!r}")
    ids = sorted(set(corpus.select(~np.array(fits)).ids))
    reason = f"fewer frames than the transcript has states: {named(ids)}"
    if not any(fits):
        raise InvalidInput(f"no sequence is usable, as each has {reason}")
    if ids:
        warnings.append(f"skipped {counted(len(ids), 'sequence')} with {reason}")
    return Corpus(corpus.entries, with_transcripts(corpus.sequences, words)).select(np.array(fits))


_FIRST_STAY = 0.7
_QUIET_BANDS = [0.001, 0.04, 0.12, 0.25]  # Quantiles of the distinct log energies.
_SAMPLE_FRAMES = 50_000


def flat_start(corpus: Corpus, inventory: Inventory, floor: Floor, is_full: bool) -> AcousticModel:
    """Every state is the Gaussian of all the data, but in audio, silence takes the quiet frames.

    It gets a Gaussian for each degree of quiet. A single one would settle on one kind of pause,
    such as digital silence, and leave the other kinds to the ends of the words.
    """
    sequences = corpus.sequences
    owners, places = sequences.thinned(_SAMPLE_FRAMES)
    frames = np.asarray(sequences.values[sequences.starts[owners] + places], np.float64)
    speech = pause = [frames]
    if SILENCE in inventory.units and corpus.entries[0].sample_rate is not None:
        energy = frames[:, 0]
        edges = [-np.inf, *np.quantile(np.unique(energy), _QUIET_BANDS), np.inf]
        bands = [frames[(energy > low) & (energy <= high)] for low, high in pairwise(edges)]
        if len(bands := [band for band in bands if len(band)]) > 1:
            pause, speech = bands[:-1], bands[-1:]
    quiet, loud = (_mixture(own, floor, is_full) for own in (pause, speech))
    units = inventory.units.items()
    states = [quiet if unit == SILENCE else loud for unit, own in units for _ in own]
    return AcousticModel(
        GaussianMixtures.join(states), np.full(len(states), _FIRST_STAY), inventory
    )


def _mixture(groups: list[Floats], floor: Floor, is_full: bool) -> GaussianMixtures:
    means = np.array([group.mean(axis=0) for group in groups])
    variances = np.array([group.var(axis=0) for group in groups])
    covariances = variances[:, :, None] * np.eye(means.shape[1]) if is_full else variances
    weights = np.full(len(groups), 1 / len(groups))
    return GaussianMixtures.single(weights, means, floor.apply(covariances))
