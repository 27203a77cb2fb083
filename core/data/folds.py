"""Divides entries into groups for testing. Entries with equal content always stay together."""

from collections.abc import Sequence

import numpy as np

from trellis_hmm.core.base.arrays import Ints
from trellis_hmm.core.data.source import Entry


def speakers_of(entries: Sequence[Entry]) -> list[str]:
    """Sorted as text."""
    return sorted({e.description.speaker for e in entries if e.description.speaker is not None})


def speaker_folds(entries: Sequence[Entry], n_folds: int) -> Ints:
    """Speaker i goes to fold i mod n_folds. A clip filed under two speakers follows the first."""
    rank = {speaker: index for index, speaker in enumerate(speakers_of(entries))}
    first_speaker: dict[str, int] = {}
    for entry in entries:
        speaker = rank[entry.description.speaker or ""]
        first_speaker[entry.digest] = min(first_speaker.get(entry.digest, speaker), speaker)
    return np.array([first_speaker[entry.digest] % n_folds for entry in entries])


def shuffled_by_label(entries: Sequence[Entry], random: np.random.Generator) -> list[list[Ints]]:
    """For each label, its distinct contents in random order, each as the entries that hold it."""
    holders: dict[str, list[int]] = {}
    for index, entry in enumerate(entries):
        holders.setdefault(entry.digest, []).append(index)
    by_label: dict[str, list[Ints]] = {}
    for digest in sorted(holders):
        label = min(entries[index].description.label or "" for index in holders[digest])
        by_label.setdefault(label, []).append(np.array(holders[digest]))
    return [
        [groups[index] for index in random.permutation(len(groups))]
        for _, groups in sorted(by_label.items())
    ]


def stratified_folds(entries: Sequence[Entry], n_folds: int, random: np.random.Generator) -> Ints:
    folds = np.empty(len(entries), np.int64)
    groups = [group for label in shuffled_by_label(entries, random) for group in label]
    for place, group in enumerate(groups):
        folds[group] = place % n_folds
    return folds
