"""Strings of two to seven digits, joined from one speaker's recordings in the digits corpus."""

import io
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import soundfile

from trellis_hmm.core.audio.decoding import AudioFile, decode_audio, probe_audio
from trellis_hmm.core.data.examples import Description, Example

RATE = 8000
DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
LEXICON = """\
zero z ih r ow
zero(2) z iy r ow
one w ah n
two t uw
three th r iy
four f ao r
five f ay v
six s ih k s
seven s eh v ah n
eight ey t
nine n ay n
"""


@dataclass(frozen=True)
class DigitString:
    example: Example
    joins: list[tuple[float, float]]  # in seconds, where one recording ends and the next begins


def join(recordings: Iterable[Example], seed: int = 0) -> list[DigitString]:
    """Each recording is used once. Every other string has pauses: of zeros, or of faint noise."""
    random, groups = np.random.default_rng(seed), defaultdict(list)
    for recording in recordings:
        groups[recording.description.split, recording.description.speaker].append(recording)
    strings: list[DigitString] = []
    for group in groups.values():
        left = [group[index] for index in random.permutation(len(group))]
        while len(left) >= 2:
            size = int(random.integers(2, 8))
            size = size if len(left) - size != 1 else 2 + (len(left) == 3)
            strings.append(_string(left[:size], f"{seed}-{len(strings)}", len(strings), random))
            left = left[size:]
    return strings


def _string(
    recordings: list[Example], name: str, number: int, random: np.random.Generator
) -> DigitString:
    samples, joins = np.zeros(0), []
    for recording in recordings:
        assert isinstance(recording.content, AudioFile)
        if len(samples):
            length = int(random.uniform(0.05, 0.4) * RATE) * (number % 2)
            joins.append((len(samples) / RATE, (len(samples) + length) / RATE))
            samples = np.append(samples, random.normal(0, 3e-4 * (number % 4 == 3), length))
        samples = np.append(samples, decode_audio(recording.content, RATE))
    file, first = io.BytesIO(), recordings[0].description
    soundfile.write(file, samples, RATE, "PCM_16", format="WAV")
    transcript = " ".join(DIGITS[int(recording.description.label or 0)] for recording in recordings)
    description = Description(name, None, first.speaker, first.split, transcript)
    return DigitString(Example(description, probe_audio(file.getvalue(), name)), joins)
