"""What embedded training starts from: transcripts, and a flat or a base acoustic model."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats
from trellis_hmm.core.base.wording import counted, named
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import carry_on
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.adaptation import maps_from_words
from trellis_hmm.core.speech.inventory import SILENCE, Inventory
from trellis_hmm.core.speech.ngram import as_table, estimate
from trellis_hmm.core.speech.recogniser import Search, Speech, SpeechOptions
from trellis_hmm.core.speech.spelling import plain_words
from trellis_hmm.core.speech.training_graph import with_transcripts
from trellis_hmm.core.training.preparation import FitRequest, first_state
from trellis_hmm.core.training.recipes.recipe import Recipe, unit_states
from trellis_hmm.core.training.state import ALL_UNITS, HeldOut, TrainingState, by_label
from trellis_hmm.core.training.task import TrainingSettings
from trellis_hmm.core.training.vocabulary import (
    first_inventory,
    language_model,
    spoken_words,
    transcript_of,
)

_FIRST_SELF_LOOP = 0.7
_QUIET_BANDS = [0.001, 0.04, 0.12, 0.25]  # Quantiles of the distinct log energies.
_SAMPLE_FRAMES = 50_000
_MOST_EXACT_FRAMES = 6000  # An exact pass takes time in the square of the length.
_LONG_BEAM = 1000.0


def prepare_recogniser(
    request: FitRequest, warnings: list[str]
) -> tuple[TrainingState, Recipe, Speech]:
    """The steps may yet change the inventory of the `Speech`."""
    recipe, keys, corpus, _, base, *_ = request
    options, known = recipe.speech or SpeechOptions(), base.speech if base else None
    corpus = _transcribed(corpus.canonical(), warnings).normalised()
    n_states = _affordable_states(recipe, keys, corpus, warnings) if base is None else 1
    inventory = first_inventory(
        options, corpus.entries, n_states, known.inventory if known else None, warnings
    )
    if known and options.lexicon is None and options.language_model is None:
        ngrams = known.ngrams
    else:
        originals = corpus.select(np.array([entry.copy == 0 for entry in corpus.entries]))
        words, weights = spoken_words(originals.entries, inventory), originals.sequences.weights
        ngrams = language_model(options, inventory.lexicon, words, warnings, weights.tolist())
    given = options.model_dump(include=options.model_fields_set & set(Search.model_fields))
    inherited = dict(known.search) if known else {}
    search = Search.model_construct(set(given), **(dict(options.search) | inherited | given))

    n_all, sentences = (
        sum(map(len, inventory.units.values())),
        spoken_words(corpus.entries, inventory),
    )
    models = {ALL_UNITS: AcousticModel.from_units(base.classes, inventory)} if base else {}
    if any(word not in inventory.lexicon for sentence in sentences for word in sentence):
        models = {label: model.with_filler() for label, model in models.items()}
        inventory = models[ALL_UNITS].inventory if base else inventory.with_filler(n_all)
    corpus = Corpus(corpus.entries, with_transcripts(corpus.sequences, sentences))
    if recipe.beam is None and corpus.sequences.lengths.max() > _MOST_EXACT_FRAMES:
        recipe = recipe.model_copy(update={"beam": _LONG_BEAM})
    corpus = _long_enough(corpus, inventory, recipe.beam or math.inf, warnings)
    held_out = None
    if recipe.tuning and (is_held := recipe.tuning.hold_out(corpus, given, request.seed)).any():
        is_estimated = options.language_model is None and not (known and known.ngrams is ngrams)
        unaware = _without(corpus, is_held, inventory, options.order) if is_estimated else ngrams
        held_out = HeldOut(corpus.select(is_held), unaware, len(base.transforms) if base else 0)
        corpus = corpus.select(~is_held)
    sized = request._replace(recipe=recipe.model_copy(update={"states": n_all}))
    state = first_state(sized, *by_label(corpus, [ALL_UNITS] * len(corpus)), models, warnings)
    if base is None:
        recipe = recipe.model_copy(update={"states": n_states, "speech": options})
        state = state.with_models({ALL_UNITS: _flat_start(corpus, inventory, state.settings)})
    speech = Speech(inventory, ngrams, search, is_centred=True)
    if known:
        speech = replace(known, inventory=inventory, ngrams=ngrams, search=search)
    if base and speech.speaker_independent and state.acoustic_model:
        model = AcousticModel.from_units(base.classes, inventory.without_filler())
        first_pass = model.with_emissions(speech.speaker_independent)
        state = state.transformed(
            maps_from_words(model, first_pass, state.corpus.sequences, carry_on)
        )
    return replace(state, search=search, held_out=held_out), recipe, speech


def _without(corpus: Corpus, is_held: Bools, inventory: Inventory, order: int) -> Floats:
    """An n-gram from the other transcripts. It has all the words, as a user's lexicon would."""
    assert corpus.sequences.transcripts is not None
    sentences = [transcript.words for transcript in corpus.sequences.transcripts]
    kept = np.flatnonzero(~is_held & np.array([entry.copy == 0 for entry in corpus.entries]))
    vocabulary = dict.fromkeys(word for sentence in sentences for word in sentence)
    grams = estimate(
        (sentences[i] for i in kept), vocabulary, order, corpus.sequences.weights[kept].tolist()
    )
    return as_table(grams, inventory.lexicon)


def _transcribed(corpus: Corpus, warnings: list[str]) -> Corpus:
    has_words = np.array([bool(transcript_of(entry)) for entry in corpus.entries])
    if ids := sorted(set(corpus.select(~has_words).ids)):
        warnings.append(
            f"left out {counted(len(ids), 'sequence')} without a transcript: {named(ids)}"
        )
    corpus = corpus.select(has_words)
    if labelled := [e.description for e in corpus.entries if not e.description.transcript]:
        warnings.append(
            f"{counted(len({about.id for about in labelled}), 'sequence')} had no transcript, so "
            f"the label (perhaps a folder's name) was taken for the words that are said: "
            f"{named(dict.fromkeys(about.label for about in labelled))}"
        )
    if not has_words.any():
        raise InvalidInput("connected speech is trained on transcripts, and no sequence has one")
    return corpus


def _affordable_states(recipe: Recipe, keys: set[str], corpus: Corpus, warnings: list[str]) -> int:
    wanted = unit_states(recipe, keys)
    if "states" in keys or (recipe.speech and recipe.speech.lexicon is not None):
        return wanted
    n_words = [len(plain_words(transcript_of(entry))) for entry in corpus.entries]
    typical = int(np.median(corpus.sequences.lengths / n_words))
    if (states := max(min(wanted, typical // 3), 1)) < wanted:
        warnings.append(
            f"a word gets {counted(states, 'state')} instead of {wanted}: the typical one has "
            f"{counted(typical, 'frame')}"
        )
    return states


def _long_enough(corpus: Corpus, inventory: Inventory, beam: float, warnings: list[str]) -> Corpus:
    sequences, fits = corpus.sequences, []
    assert sequences.transcripts is not None
    for transcript, name, length in zip(
        sequences.transcripts, corpus.ids, sequences.lengths.tolist(), strict=True
    ):
        graph = transcript.compiled(inventory).graph if len(transcript.words) <= length else None
        fits.append(graph is not None and graph.fewest_frames <= length)
        if graph and fits[-1]:
            graph.require_memory(length, beam, f"sequence {name!r}")
    ids = sorted(set(corpus.select(~np.array(fits)).ids))
    reason = f"fewer frames than the transcript has states: {named(ids)}"
    if not any(fits):
        raise InvalidInput(f"no sequence is usable, as each has {reason}")
    if ids:
        warnings.append(f"skipped {counted(len(ids), 'sequence')} with {reason}")
    return corpus.select(np.array(fits))


def _flat_start(corpus: Corpus, inventory: Inventory, settings: TrainingSettings) -> AcousticModel:
    """Every state is the Gaussian of all the data, but in audio, silence takes the quiet frames.

    It gets a Gaussian for each of three bands of low energy. A single one would settle on one kind
    of pause, such as digital silence, and leave the other kinds to the ends of the words.
    """
    frames = corpus.sequences.sample(_SAMPLE_FRAMES)
    speech = pause = [frames]
    if SILENCE in inventory.units and corpus.entries[0].sample_rate is not None:
        energy = frames[:, 0]
        edges = [-np.inf, *np.quantile(np.unique(energy), _QUIET_BANDS), np.inf]
        bands = [frames[(energy > low) & (energy <= high)] for low, high in pairwise(edges)]
        if len(bands := [band for band in bands if len(band)]) > 1:
            pause, speech = bands[:-1], bands[-1:]
    quiet, loud = (_mixture(groups, settings.floor, settings.is_full) for groups in (pause, speech))
    units = inventory.units.items()
    states = [quiet if unit == SILENCE else loud for unit, places in units for _ in places]
    self_loops = np.full(len(states), _FIRST_SELF_LOOP)
    return AcousticModel(GaussianMixtures.join(states), self_loops, inventory)


def _mixture(groups: list[Floats], floor: Floor, is_full: bool) -> GaussianMixtures:
    means = np.array([group.mean(axis=0) for group in groups])
    variances = np.array([group.var(axis=0) for group in groups])
    covariances = variances[:, :, None] * np.eye(means.shape[1]) if is_full else variances
    weights = np.full(len(groups), 1 / len(groups))
    return GaussianMixtures.single(weights, means, floor.apply(covariances))
