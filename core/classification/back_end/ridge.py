"""Class-balanced ridge classification in its dual form.

Leaving out a group of sequences has a closed form, so the penalty and the calibration are both
chosen on unheard speakers for the price of one inverse per penalty.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, Singles
from trellis_hmm.core.base.monitor import SILENT, Monitor
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.classification.back_end.parameters import Head
from trellis_hmm.core.classification.calibration import fit_scale

PENALTIES = (0.03, 0.1, 0.3, 1.0, 3.0)
MOST_DIRECT_ROWS = 4000  # Past this, a sample chooses the penalty and the solver iterates.


class Rows(NamedTuple):
    """What is known of each training vector."""

    truth: Ints  # the index of its label
    weights: Floats
    groups: Ints  # rows that are left out together
    is_original: Bools  # not a copy at another speed; only these are marked

    def select(self, which: Ints) -> "Rows":
        return Rows._make(field[which] for field in self)

    def balanced_weights(self) -> Floats:
        """Every label weighs the same in all, and the originals weigh 1 on average."""
        totals = np.bincount(self.truth, self.weights)
        share = np.count_nonzero(self.is_original) / np.count_nonzero(totals)
        weights: Floats = self.weights / totals[self.truth] * share
        return weights


class Ridge(NamedTuple):
    head: Head
    penalty: float
    log_probability: float  # the balanced mean of log P(true label), on left-out groups


def fit_ridge(
    vectors: Singles,
    rows: Rows,
    n_labels: int,
    random: np.random.Generator,
    penalties: Sequence[float] = PENALTIES,
    monitor: Monitor = SILENT,
) -> Ridge:
    """`vectors` (S, F) are centred, and of about unit length on average."""
    chosen = np.sort(random.permutation(len(vectors))[:MOST_DIRECT_ROWS])
    is_whole = len(chosen) == len(vectors)
    sample, sampled = vectors if is_whole else vectors[chosen], rows.select(chosen)
    kernel = (sample @ sample.T).astype(np.float64) + 1  # The constant stands for the bias.

    def attempt(penalty: float) -> tuple[float, float, Floats]:
        monitor.report(0.0)
        coefficients, left_out = _solve(kernel, sampled, n_labels, penalty)
        marked = sampled.is_original
        weights = sampled.balanced_weights()[marked]
        scale, loss = fit_scale(left_out[marked], sampled.truth[marked], weights, most=100.0)
        return loss / int(marked.sum()), scale, coefficients

    attempts = parallel_map(attempt, penalties)
    best = int(np.argmin([loss for loss, _, _ in attempts]))
    loss, scale, coefficients = attempts[best]
    if not is_whole:
        coefficients = _solve_iteratively(vectors, rows, n_labels, penalties[best], monitor)
    weights = (vectors.T @ coefficients.astype(np.float32)).astype(np.float64)
    return Ridge(Head(scale * weights, scale * coefficients.sum(axis=0)), penalties[best], -loss)


def _solve(kernel: Floats, rows: Rows, n_labels: int, penalty: float) -> tuple[Floats, Floats]:
    """The dual coefficients, and each row's outputs had its group been left out; both (S, L)."""
    targets = _targets(rows, n_labels)
    system = kernel + np.diag(penalty / rows.balanced_weights())
    inverse = cho_solve(cho_factor(system, overwrite_a=True), np.eye(len(system)), overwrite_b=True)
    coefficients = inverse @ targets
    left_out = targets.copy()
    for group in np.unique(rows.groups):
        members = np.flatnonzero(rows.groups == group)
        left_out[members] -= np.linalg.solve(
            inverse[np.ix_(members, members)], coefficients[members]
        )
    return coefficients, left_out


def _solve_iteratively(
    vectors: Singles, rows: Rows, n_labels: int, penalty: float, monitor: Monitor
) -> Floats:
    diagonal = penalty / rows.balanced_weights()

    def times(column: Floats) -> Floats:
        monitor.report(0.5)
        through: Floats = vectors @ (column.astype(np.float32) @ vectors)
        return through + float(column.sum()) + diagonal * column

    system = LinearOperator((len(vectors), len(vectors)), matvec=times, dtype=np.float64)
    targets = list(_targets(rows, n_labels).T)
    return np.column_stack(
        parallel_map(lambda y: cg(system, y, rtol=1e-4, maxiter=500)[0], targets)
    )


def _targets(rows: Rows, n_labels: int) -> Floats:
    targets: Floats = (rows.truth[:, None] == np.arange(n_labels)) - 1 / n_labels
    return targets
