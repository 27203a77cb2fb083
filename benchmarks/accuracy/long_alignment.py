"""The time and memory that forced alignment takes, from five minutes of speech to an hour."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from benchmarks.accuracy import corpora
from benchmarks.page import table
from trellis_hmm.core.answers.words import align
from trellis_hmm.core.audio.decoding import AudioFile, decode_audio, probe_audio
from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train
from trellis_hmm.core.warm_up import warm_up

_MINUTES = (5, 20, 60)
_RATE = 16_000
_TRAINING_STRIDE = 9


def long_alignment() -> str:
    sentences = corpora.examples("librispeech5")
    recipe = Recipe.model_validate(
        {"preset": "triphones", "speech": {"lexicon": corpora.cmudict()}}
    )
    model = train(recipe, InMemorySource(sentences[::_TRAINING_STRIDE])).model
    del sentences[::_TRAINING_STRIDE]
    return measure(write_bundle(model, {}), sentences)


def measure(bundle: bytes, sentences: list[Example]) -> str:
    rows = []
    for minutes in _MINUTES:
        with TemporaryDirectory() as folder:
            text, spans = join(sentences, 60 * minutes, path := Path(folder, "joined.wav"))
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                middles, seconds, peak = pool.submit(_align, bundle, path, text).result()
        placed = np.mean([start < t < end for t, (start, end) in zip(middles, spans, strict=True)])
        times = f"{seconds:.1f} s", f"{seconds / spans[-1][1] * 60:.2f} s"
        rows.append([minutes, f"{len(spans):,}", f"{100 * placed:.2f}", *times, f"{peak:.2f} GB"])
    return table(
        ["Minutes", "Words", "In their sentence", "Time", "Per minute", "Peak memory"], rows
    )


def join(
    sentences: list[Example], seconds: float, path: Path
) -> tuple[str, list[tuple[float, float]]]:
    """Write one recording. Returns its transcript, and for each word its sentence's times."""
    words, spans = list[str](), list[tuple[float, float]]()
    with soundfile.SoundFile(path, "w", _RATE, 1, "PCM_16") as file:
        for sentence in sentences:
            if (start := file.frames / _RATE) >= seconds:
                break
            assert isinstance(sentence.content, AudioFile) and sentence.description.transcript
            file.write(decode_audio(sentence.content, _RATE).clip(-1, 1))
            words += sentence.description.transcript.split()
            spans += [(start, file.frames / _RATE)] * (len(words) - len(spans))
    return " ".join(words), spans


def _align(bundle: bytes, path: Path, text: str) -> tuple[list[float], float, float]:
    """The middle of each word, the CPU seconds, and this process's peak memory in GB."""
    set_threads(1)
    warm_up()
    model, audio = read_bundle(bundle, "model").model, probe_audio(path.read_bytes(), path.name)
    began = time.process_time()
    [found] = align(model, [Example(Description(path.name, transcript=text), audio)])
    found.model_dump_json()
    seconds = time.process_time() - began
    # The peak that `getrusage` gives would include the parent's.
    kilobytes = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    middles = [((w.start_seconds or 0) + (w.end_seconds or 0)) / 2 for w in found.segments]
    return middles, seconds, int(kilobytes) * 1024 / 1e9
