import jiwer
import numpy as np
import pytest
from scipy.stats import ttest_rel

from trellis_hmm.core.evaluation.uncertainty import matched_pairs, rate_interval
from trellis_hmm.core.speech.word_errors import count_errors


def test_counts_agree_with_jiwer():
    random = np.random.default_rng(0)
    for _ in range(500):
        said, heard = (random.choice(list("abc"), random.integers(n, 12)).tolist() for n in (1, 0))
        theirs = jiwer.process_words(" ".join(said), " ".join(heard))
        expected = theirs.substitutions, theirs.deletions, theirs.insertions
        assert count_errors(said, heard) == expected


def test_matched_pairs_is_the_paired_t_test():
    a, b = np.random.default_rng(0).poisson([[0.5], [0.8]], (2, 60))
    assert matched_pairs(a, b) == pytest.approx(ttest_rel(a, b).pvalue)
    assert matched_pairs(a, a) == 1


def test_the_interval_covers_the_true_rate():
    random, n_covered = np.random.default_rng(0), 0
    for _ in range(400):
        n_words = random.integers(2, 8, 100)
        low, high = rate_interval(random.binomial(n_words, 0.2), n_words)
        n_covered += low < 0.2 < high
    assert 0.91 < n_covered / 400 < 0.99
