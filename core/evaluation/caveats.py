"""Reasons to read an evaluation's figures with care."""

from collections.abc import Sequence

from trellis_hmm.core.base.wording import counted, named
from trellis_hmm.core.data.folds import speakers_of
from trellis_hmm.core.data.source import Entry

_ENOUGH_SPEAKERS = 6  # With fewer, no paired test by speaker can reach p < 0.05.


def about_duplicates(entries: Sequence[Entry]) -> list[str]:
    names: dict[str, list[str]] = {}
    for entry in entries:
        names.setdefault(entry.digest, []).append(entry.description.id)
    groups = [" = ".join(ids[:3]) for ids in names.values() if len(ids) > 1]
    if not groups:
        return []
    return [
        f"{counted(len(groups), 'sequence')} with duplicates under other names; copies were kept "
        f"in one fold, never on both sides of a split: {named(groups)}"
    ]


def about_overlap(folds: Sequence[tuple[Sequence[Entry], Sequence[Entry]]]) -> list[str]:
    """`folds` are pairs of training and test entries."""
    speakers, seen = set[str](), set[str]()
    for train, test in folds:
        speakers |= set(speakers_of(train)) & set(speakers_of(test))
        digests = {digest for entry in train for digest in entry.digests}
        seen |= {entry.description.id for entry in test if digests.intersection(entry.digests)}
    warnings = []
    if speakers:
        warnings.append(
            f"{counted(len(speakers), 'speaker')} on both sides of the split, so the figures say "
            f"little about new voices: {named(sorted(speakers))}"
        )
    if seen:
        warnings.append(
            f"the model was trained on {counted(len(seen), 'test sequence')} or their duplicates, "
            f"so the figures are too good: {named(sorted(seen))}"
        )
    return warnings


def about_unknown(things: str, names: set[str]) -> list[str]:
    if not names:
        return []
    return [
        f"tested on {things} that the model lacks, which count as wrong: {named(sorted(names))}"
    ]


def about_left_out(ids: Sequence[str], lack: str) -> list[str]:
    if not ids:
        return []
    return [f"left out {counted(len(ids), 'sequence')} without a {lack}: {named(ids)}"]


def about_many_recipes(count: int) -> list[str]:
    if count <= 2:
        return []
    return [
        "the best of several recipes owes part of its lead to luck, and the p-values are "
        "not adjusted for their number; confirm the choice on other data"
    ]


def about_few_speakers(n_speakers: int) -> list[str]:
    if n_speakers >= _ENOUGH_SPEAKERS:
        return []
    return [
        f"only {n_speakers} speakers were tested, so the intervals are rough, and no comparison "
        "by speaker can be significant"
    ]
