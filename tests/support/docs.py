"""Reads the examples out of the docs, and makes the files that they speak of."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
from support.audio import encode, speech
from support.voices import talk

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_PITCHES = {"four": 110, "one": 170, "five": 260}
_LEXICON = "four F AO R\none W AH N\nfive F AY V\n"
_ARPA = "\\data\\\nngram 1=4\n\\1-grams:\n-0.6 four\n-0.6 one\n-0.6 five\n-0.6 </s>\n\\end\\\n"


def blocks(page):
    """Each fenced block's language and text."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page):
    """Each shell command, with the lines that the page shows it printing."""
    for language, text in blocks(page):
        if language == "bash":
            yield text, []
        elif language == "console":
            for step in re.split(r"^\$ ", text, flags=re.M)[1:]:
                command, *shown = step.splitlines()
                yield command, shown


def shows(output, line):
    """Whether `line` is in `output`, with … for any text and any width of spaces."""
    parts = (r"\s+".join(map(re.escape, part.split())) for part in line.split("…"))
    return re.search(".*".join(parts), output) is not None


def lay_out(folder):
    """What a reader is assumed to have: a checkout, and recordings of their own."""
    (folder / "examples").symlink_to(ROOT / "examples")
    _write(folder / ".venv/bin/activate", b"")  # The test has set PATH already.
    moods = [
        (f"{label}/{n}.wav", talk(label, 0.5, n), label, n % 6, "test" if n % 6 else "train")
        for label in ("high", "low")
        for n in range(12)
    ]
    _corpus(folder / "recordings", ["label", "speaker", "split"], moods)
    shutil.make_archive(folder / "moods", "zip", folder / "recordings")
    _corpus(folder / "van", ["label"], [row[:3] for row in moods[::6]])
    voices = [
        (name, samples, {"high": "03", "low": "08"}[mood]) for name, samples, mood, *_ in moods
    ]
    _corpus(folder / "voices", ["label"], voices)
    random = np.random.default_rng(0)
    said = [" ".join(random.permutation(list(_PITCHES))) for _ in range(12)]
    calls = [(f"{n}.wav", _say(s, n), s, "train" if n else "test") for n, s in enumerate(said)]
    _corpus(folder / "calls", ["transcript", "split"], calls)
    _write(folder / "call.wav", encode(_say("four one five", 99)))
    _write(folder / "cmudict.dict", _LEXICON.encode())
    _write(folder / "calls.arpa", _ARPA.encode())
    spreads = np.repeat([0.6, 2.0] * 4, [180, 50, 240, 90, 150, 30, 200, 60])
    days = np.busday_offset("2021-01-04", np.arange(len(spreads)))
    rows = (f"{day},{x:.3f}\n" for day, x in zip(days, random.normal(0, spreads), strict=True))
    _write(folder / "returns.csv", ("Date,return\n" + "".join(rows)).encode())


def _say(words, seed):
    return np.concatenate([speech(0.4, pitch=_PITCHES[w], seed=seed) for w in words.split()])


def _corpus(folder, columns, rows):
    for name, samples, *_ in rows:
        _write(folder / name, encode(samples))
    with (folder / "labels.csv").open("w", newline="") as file:
        csv.writer(file).writerows(
            [["file", *columns], *([name, *rest] for name, _, *rest in rows)]
        )


def _write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
