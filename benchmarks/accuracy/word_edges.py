"""The English aligner's word edges against those that people marked in TIMIT."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy import corpora, english
from benchmarks.page import table
from trellis_hmm.core.answers.words import align
from trellis_hmm.core.audio.decoding import AudioFile, decode_audio
from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.formats.models.bundle import read_bundle
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.registry.models.english import with_dictionary
from trellis_hmm.core.registry.models.refs import ENGLISH
from trellis_hmm.core.registry.models.starter import ENGLISH_FILE
from trellis_hmm.core.warm_up import warm_up

_RATE = 16_000


class Word(NamedTuple):
    text: str
    start: float
    end: float


def marks(example: Example) -> list[Word]:
    name = PurePosixPath(example.description.id).with_suffix(".wrd")
    rows = map(str.split, corpora.text("timit8.zip", "/".join(name.parts[-2:])).splitlines())
    return [Word(word, int(start) / _RATE, int(end) / _RATE) for start, end, word in rows]


def by_trellis(model: Model, examples: Sequence[Example]) -> list[list[Word]]:
    """From the punctuated sentences."""
    return [
        [Word(w.word.lower(), w.start_seconds or 0.0, w.end_seconds or 0.0) for w in found.segments]
        for found in align(model, examples)
    ]


def by_pocketsphinx(examples: Sequence[Example]) -> Iterator[list[Word]]:
    """It takes bare words only, and refuses a sentence with one that it does not know."""
    from pocketsphinx import Decoder

    decoder = Decoder(samprate=_RATE, lm=None, loglevel="FATAL")
    for example in examples:
        assert isinstance(example.content, AudioFile)
        samples = (decode_audio(example.content, _RATE) * 32767).astype(np.int16)
        try:
            decoder.set_align_text(" ".join(word.text for word in marks(example)))
        except RuntimeError:
            yield []
            continue
        decoder.start_utt()
        decoder.process_raw(samples.tobytes(), full_utt=True)
        decoder.end_utt()
        yield [
            Word(s.word.partition("(")[0], s.start_frame / 100, (s.end_frame + 1) / 100)
            for s in decoder.seg() or ()
        ]


def errors(
    found: Sequence[list[Word]], examples: Sequence[Example]
) -> dict[tuple[int, int], tuple[float, float]]:
    """In ms, by sentence and word, for the words that are spelt as in the marks."""
    distances = {}
    for index, (words, example) in enumerate(zip(found, examples, strict=True)):
        true = marks(example)
        matcher = SequenceMatcher(None, [w.text for w in true], [w.text for w in words])
        for i, j, size in matcher.get_matching_blocks():
            for k in range(size):
                a, b = true[i + k], words[j + k]
                distances[index, i + k] = 1000 * (b.start - a.start), 1000 * (b.end - a.end)
    return distances


def word_edges() -> str:
    set_threads(1)
    warm_up()
    examples = corpora.examples("timit8")
    stored = read_bundle(ENGLISH_FILE.read_bytes(), ENGLISH).model
    model = with_dictionary(stored, english.dictionary())
    alone = [replace(e, description=replace(e.description, speaker=None)) for e in examples]
    aligners: dict[str, Callable[[], list[list[Word]]]] = {
        f"`{ENGLISH}`": lambda: by_trellis(model, examples),
        "… each recording on its own": lambda: by_trellis(model, alone),
        "pocketsphinx": lambda: list(by_pocketsphinx(examples)),
    }
    runs = {}
    for name, aligner in aligners.items():
        began, found = time.process_time(), aligner()
        runs[name] = time.process_time() - began, errors(found, examples)
    shared = set.intersection(*(set(found) for _, found in runs.values()))
    rows = []
    for name, (seconds, distances) in runs.items():
        own, common = np.abs([*distances.values()]), np.abs([distances[key] for key in shared])
        within = (f"{100 * np.mean(common <= limit):.1f}" for limit in (20, 50))
        means = f"{own.mean():.1f} ms", f"{common.mean():.1f} ms"
        rows.append([name, len(own), *means, *within, f"{seconds:.1f} s"])
    header = ["Aligner", "Words", "Mean error", f"On the {len(shared)} that all have"]
    return table([*header, "Within 20 ms", "Within 50 ms", "Time"], rows)
