"""Distinct names for the files that describe sequences."""

import re
from collections import Counter
from collections.abc import Sequence

_EXTENSION = re.compile(r"(?<=[^/])\.[^./#]+(?=(#[^/]*)?$)")  # also in batch.npy#2
_UNSAFE = re.compile(r'[\\:*?"<>|]|^\.+$')
_LONGEST_NAME = 200  # bytes, of the 255 that file systems allow


def stems_of(ids: Sequence[str]) -> list[str]:
    """Without their extensions, but for those that only an extension tells apart."""
    stems = [_EXTENSION.sub("", name, count=1) for name in ids]
    counts = Counter(stems)
    return _numbered([s if counts[s] == 1 else name for s, name in zip(stems, ids, strict=True)])


def textgrid_paths(ids: Sequence[str]) -> list[str]:
    """They stay inside any folder, and are distinct even where case is ignored."""
    paths = ["/".join(map(_safe, filter(None, stem.split("/")))) or "_" for stem in stems_of(ids)]
    return [f"{path}.TextGrid" for path in _numbered(paths, ignore_case=True)]


def _safe(name: str) -> str:
    return _UNSAFE.sub("_", name).encode()[:_LONGEST_NAME].decode(errors="ignore")


def _numbered(names: Sequence[str], ignore_case: bool = False) -> list[str]:
    fold = str.casefold if ignore_case else str
    taken, counts, distinct = set(map(fold, names)), Counter[str](), []
    for name in names:
        unique = name
        counts[key := fold(name)] += 1
        while counts[key] > 1 and fold(unique := f"{name}-{counts[key]}") in taken:
            counts[key] += 1
        taken.add(fold(unique))
        distinct.append(unique)
    return distinct
