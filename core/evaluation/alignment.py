"""Aligns a whole data set to its transcripts, and ranks its sequences by their fit."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from pydantic import BaseModel, Field

from trellis_hmm.core.answers.words import ForcedAlignment, align, decoder_of, unknown_words_warning
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.parts import Parts
from trellis_hmm.core.base.wording import counted, named
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.results.alignments import Alignment
from trellis_hmm.core.formats.results.names import textgrid_paths
from trellis_hmm.core.formats.results.times import tiers_of
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.confidence import DOUBTFUL
from trellis_hmm.core.speech.spelling import folded, words_of

_MOST_PIECES = 64  # unless the data set is so large that the next bound decides
_MOST_IN_A_PIECE = 500  # sequences
_SECONDS_FOR_A_WORD = 0.005


class SequenceFit(BaseModel):
    id: str
    fit: float = Field(description="From 0 to 1; 0 if it could not be aligned.")
    file: str | None = Field(description="Its TextGrid in the job's files, if it was aligned.")
    warnings: list[str]


class CorpusAlignment(BaseModel):
    sequences: list[SequenceFit] = Field(description="All of them, the worst fit first.")
    n_aligned: int
    unknown_words: dict[str, int] = Field(description="How often a filler stood in for each.")
    warnings: list[str]


class _Outcome(NamedTuple):
    fit: float
    tiers: Alignment | None
    unknown_words: list[str]
    warnings: list[str]


def check_alignment(model: Model, entries: Sequence[Entry], limits: Limits) -> None:
    counts = _word_counts(model, entries)
    if not any(counts):
        raise InvalidInput(
            "no sequence has a transcript; put a .lab or .txt with the words beside each recording"
        )
    for entry, count in zip(entries, counts, strict=True):
        limits.check("words", count, f"sequence {entry.description.id!r}")


def align_corpus(
    model: Model,
    entries: Sequence[Entry],
    load: Callable[[int], Example],
    monitor: Monitor,
    parts: Parts,
) -> tuple[CorpusAlignment, dict[str, Alignment]]:
    """Also returns the words and phones of each TextGrid, by its path."""
    counts, descriptions = _word_counts(model, entries), [entry.description for entry in entries]
    pieces = _pieces({index: about for index, about in enumerate(descriptions) if counts[index]})

    def work(number: int, monitor: Monitor, _: Parts) -> list[_Outcome]:
        def examples() -> Iterator[Example]:
            for done, index in enumerate(pieces[number]):
                monitor.report(done / len(pieces[number]) / 2)
                yield load(index)

        outcomes = list(map(_outcome, align(model, examples())))
        monitor.report(1.0)
        return outcomes

    monitors = monitor.side_by_side(["aligning"] * len(pieces))
    seconds = _SECONDS_FOR_A_WORD * sum(counts)
    found = parts.each("alignments", work, monitors, seconds=seconds, in_turn=True)
    outcomes = [_Outcome(0.0, None, [], ["it has no transcript"])] * len(entries)
    for piece, results in zip(pieces, found, strict=True):
        for index, outcome in zip(piece, results, strict=True):
            outcomes[index] = outcome
    ids = [about.id for about in descriptions]
    paths = textgrid_paths(ids)
    files = {path: each.tiers for path, each in zip(paths, outcomes, strict=True) if each.tiers}
    fits = [
        SequenceFit(
            id=name, fit=each.fit, file=path if each.tiers else None, warnings=each.warnings
        )
        for name, path, each in zip(ids, paths, outcomes, strict=True)
    ]
    return _ranked(fits, [word for each in outcomes for word in each.unknown_words]), files


def _word_counts(model: Model, entries: Sequence[Entry]) -> list[int]:
    spellings = decoder_of(model).speech.inventory.spellings
    return [len(words_of(entry.description.transcript or "", spellings)) for entry in entries]


def _pieces(descriptions: dict[int, Description]) -> list[list[int]]:
    """A speaker's sequences stay together, since a model may adapt to them."""
    voices = defaultdict[str | int, list[int]](list)
    for index, about in descriptions.items():
        voices[about.speaker or index].append(index)
    least, pieces = min(len(descriptions) / _MOST_PIECES, _MOST_IN_A_PIECE), list[list[int]]()
    for indices in voices.values():
        size = math.ceil(len(indices) / math.ceil(len(indices) / _MOST_IN_A_PIECE))
        for start in range(0, len(indices), size):
            if not pieces or len(pieces[-1]) >= least:
                pieces.append([])
            pieces[-1] += indices[start : start + size]
    return pieces


def _outcome(result: ForcedAlignment) -> _Outcome:
    whole = tiers_of(result.model_dump(exclude={"states"}))
    words_first = whole._replace(tiers=dict(reversed(list(whole.tiers.items()))))
    tiers = words_first if result.segments else None
    return _Outcome(result.fit, tiers, result.unknown_words, result.warnings)


def _ranked(fits: list[SequenceFit], unknown: list[str]) -> CorpusAlignment:
    fits, warnings = sorted(fits, key=lambda each: (each.file is not None, each.fit)), []
    if failed := [each.id for each in fits if each.file is None]:
        warnings.append(f"could not align {counted(len(failed), 'sequence')}: {named(failed)}")
    if poor := [each.id for each in fits if each.file and each.fit < DOUBTFUL]:
        warnings.append(
            f"the transcript fits poorly in {counted(len(poor), 'sequence')}: {named(poor)}"
        )
    return CorpusAlignment(
        sequences=fits,
        n_aligned=len(fits) - len(failed),
        unknown_words=dict(Counter(map(folded, unknown)).most_common()),
        warnings=warnings + unknown_words_warning(unknown),
    )
