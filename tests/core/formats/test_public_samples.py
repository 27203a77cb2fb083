"""Files written by HTK and Kaldi themselves, against values that other readers found."""

import json

import numpy as np
import pytest
from support.uploads import described, read, uploads_of

from trellis_hmm.core.base.limits import DEFAULT_LIMITS
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.formats.models.detection import read_model_files
from trellis_hmm.core.hmm.aligner import best_paths, log_likelihoods


@pytest.fixture
def samples(public_data):
    return lambda *names: {name: (public_data / "formats" / name).read_bytes() for name in names}


@pytest.fixture
def expected(samples):
    """The expected values of the files in some formats, by name."""
    everything = json.loads(samples("expected.json")["expected.json"])
    return lambda *formats: {k: v for k, v in everything.items() if v["format"] in formats}


def assert_matches(matrix, summary):
    assert list(matrix.shape) == summary["shape"]
    np.testing.assert_allclose(matrix[0, :3], summary["first3"], atol=1e-4)
    assert matrix[-1, -1] == pytest.approx(summary["last"], abs=1e-4)
    assert matrix.sum(dtype=np.float64) == pytest.approx(summary["sum"], abs=1e-5 * matrix.size)


def test_feature_files(samples, expected):
    files = expected("htk", "kaldi-archive", "opensmile-csv", "arff")
    assert len(files) == 14
    for name, summary in files.items():
        entries = summary.get("entries", {name: summary})
        examples = read(samples(name))
        assert [example.description.id for example in examples] == list(entries)
        for example in examples:
            assert_matches(example.content, entries[example.description.id])


def test_kaldi_side_files(samples, expected):
    tables = expected("kaldi-table")
    examples = read(samples("raw_mfcc_mini_librispeech2.1.ark", "utt2spk", "text"))
    assert dict(described(examples, "id", "speaker")) == tables["utt2spk"]["entries"]
    counts = {key: len(text.split()) for key, text in described(examples, "id", "transcript")}
    assert counts == tables["text"]["word_counts"]


def test_japanese_vowels(public_data):
    examples = read(
        {"a.ts": (public_data / "japanese-vowels/JapaneseVowels_TRAIN.ts").read_bytes()}
    )
    assert [e.description.label for e in examples] == [str(1 + i // 30) for i in range(270)]
    assert sum(example.content.sum() for example in examples) == pytest.approx(-1057.452303)


@pytest.mark.parametrize(
    "names",
    [
        ("prosodylab_3models.mmf", "prosodylab_macros.mmf"),
        ("synthetic_mixtures.mmf",),
        ("synthetic_fullcov.mmf",),
    ],
)
def test_htk_models_give_htks_scores(samples, expected, names):
    summary = expected("htk-mmf")[names[0]]
    model = read_model_files(uploads_of(samples(*names)), DEFAULT_LIMITS).model
    sequences = Sequences.pack([read(samples(summary["scored_on"]))[0].content])
    assert model.labels == summary["keys"]
    for label, hmm in model.classes.items():
        values = summary["models"][label]
        assert_matches(hmm.emissions.means, values["means"])
        assert_matches(hmm.emissions.variances, values["covariance_diagonals"])
        assert hmm.transitions.bypass == pytest.approx(values["tee"])
        assert log_likelihoods(hmm, sequences)[0] == pytest.approx(
            values["forward_loglik"], abs=0.01
        )
        best = best_paths(hmm, sequences)[0].log_probability
        assert best == pytest.approx(values["viterbi_loglik"], abs=0.01)
