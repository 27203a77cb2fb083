import random
import re

import pytest
from support.corpora import CLIPS
from support.service_data import zip_of
from support.uploads import described, read, refusal

from trellis_hmm.core.formats.reading.options import UploadOptions
from trellis_hmm.core.formats.uploads.patterns import PathPattern

RAVDESS = ["Actor_01/03-01-03-01-01-01-01.wav", "Actor_02/03-01-05-01-01-01-02.wav"]


def corpus(paths, **more):
    return {"a.zip": zip_of(dict.fromkeys(paths, CLIPS[0]) | more)}


def stating(pattern):
    return {"options": UploadOptions(pattern=pattern)}


@pytest.mark.parametrize(
    ("pattern", "path", "values"),
    [
        ("{label}_{speaker}_*.wav", "x/7_theo_3_b.WAV", {"label": "7", "speaker": "theo"}),
        ("*_{label}.wav", "OAF_back_angry.wav", {"label": "angry"}),
        ("{speaker:2}???{label:1}*", "wav/03a01Fa.wav", {"speaker": "03", "label": "F"}),
        ("**/{split}\\*\\*.wav", "a/b/dev/c/d.wav", {"split": "dev"}),
        ("{speaker}/{speaker}_*", "bo/bo_1.wav", {"speaker": "bo"}),
        ("{speaker}/{speaker}_*", "bo/al_1.wav", None),
        ("({label}).[wav]", "(a).[wav]", {"label": "a"}),
        ("{label}/*.wav", "a.wav", None),
        ("{label}_*.wav", "_1.wav", None),
        ("Actor_{speaker}/*", "MyActor_1/a.wav", None),
    ],
)
def test_a_pattern_is_matched_against_the_end_of_a_path(pattern, path, values):
    assert PathPattern(pattern).match(path) == values


def test_matching_agrees_with_a_regular_expression():
    rng, n_matched = random.Random(0), 0
    for _ in range(3000):
        free = rng.sample(["{label}", "{speaker}", "*", "*"], 3)
        ends = ["".join(rng.choices("a_?", k=rng.randint(k, 2))) for k in (0, 1, 1, 0)]
        pattern = "".join(a + b for a, b in zip(ends, [*free, ""], strict=True))
        regex = re.sub(r"\{(\w+)\}", r"(?P<\1>.+?)", pattern.replace("?", ".").replace("*", ".*"))
        name = "".join(rng.choices("ab_", k=rng.randint(1, 12)))
        expected = re.fullmatch(regex, name)
        assert PathPattern(pattern).match(name) == (expected and expected.groupdict())
        n_matched += bool(expected)
    assert n_matched > 200


def test_a_pattern_that_would_make_a_regular_expression_hang_does_not():
    assert PathPattern("*a" * 200 + "{label}b").match("a" * 250) is None


@pytest.mark.parametrize("prefix", ["", "ravdess/"])
@pytest.mark.parametrize("paths", [RAVDESS, RAVDESS[:1]])
def test_a_pattern_beats_folders_side_files_and_fields(prefix, paths):
    table = {f"{prefix}labels.csv": "file,label\n" + "".join(f"{path},x\n" for path in paths)}
    examples = read(
        corpus([prefix + path for path in paths], **table),
        label="y",
        **stating("Actor_{speaker}/*-*-{label}-*-*-*-*.wav"),
    )
    assert described(examples, "label", "speaker") == [("03", "01"), ("05", "02")][: len(paths)]


def test_a_folder_that_the_pattern_explains_is_not_a_label():
    examples = read(corpus(RAVDESS), label="angry", **stating("Actor_{speaker}/*"))
    assert described(examples, "label", "speaker") == [("angry", "01"), ("angry", "02")]


def test_folders_override_the_label_field_with_a_warning():
    warnings = []
    examples = read(corpus(RAVDESS), label="angry", warnings=warnings)
    assert described(examples, "label") == [("Actor_01",), ("Actor_02",)]
    assert "folders overrode `label` 'angry'" in warnings[0]


def test_a_path_that_does_not_fit_is_named_and_gets_no_guess():
    warnings = []
    files = corpus(["x/a_1.wav", "noise/b.wav"])
    examples = read(files, warnings=warnings, **stating("{label}_*.wav"))
    assert described(examples, "label") == [("a",), (None,)]
    assert warnings == ["the pattern '{label}_*.wav' does not fit 'noise/b.wav'"]


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("{label}.flac", "fits the end of no path, such as 'Actor_01/"),
        ("{emotion}/*", "has '{emotion}'; the fields are"),
        ("{label/*", "has '{'"),
        ("*.wav", "has no {label}"),
        ("{label}{speaker}.wav", "does not say where '{speaker}' begins"),
        ("{label}/**/*.wav", "must give each folder"),
        ("{label}/", "must give each folder"),
    ],
)
def test_a_pattern_that_cannot_work_is_refused(pattern, message):
    assert message in refusal(corpus(RAVDESS), **stating(pattern))


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        (["Train/x/a.wav", "testing/y/a.wav"], [("x", "train"), ("y", "test")]),
        (["c/train/a.wav", "c/val/a.wav"], [(None, "train"), (None, "val")]),
        (
            [f"{label}/{split}/a.wav" for label in "xy" for split in ("train", "test")],
            [("x", "train"), ("x", "test"), ("y", "train"), ("y", "test")],
        ),
        (["train/a.wav", "bus/a.wav"], [("train", None), ("bus", None)]),
        (["test/x/a.wav", "test/y/a.wav"], [("x", None), ("y", None)]),
    ],
)
def test_sibling_folders_named_as_splits_are_splits(paths, expected):
    assert described(read(corpus(paths)), "label", "split") == expected
