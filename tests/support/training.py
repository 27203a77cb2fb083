"""Small seeded data sets, and a short way to train on them."""

import numpy as np

from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm.aligner import log_likelihood_table
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train

STEPS = {
    "bw": {"method": "bw", "iterations": 3},
    "viterbi": {"method": "viterbi", "iterations": 3},
    "split": {"method": "split", "components": 3},
    "boosting": {"method": "boosting", "iterations": 2, "rounds": 2},
    "bml": {"method": "bml", "components": 3},
    "shrink": {"method": "shrink"},
    "ebw": {"method": "ebw", "iterations": 2},
    "map": {"method": "map", "variances": True, "weights": True},
    "mllr": {"method": "mllr"},
    "enrol": {"method": "enrol"},
    "cmvn": {"method": "cmvn", "variances": True, "tau": 3000},
    "lda": {"method": "lda", "context": 1, "dimension": 4},
    "mllt": {"method": "mllt", "iterations": 2},
}
ADAPTING = ("map", "mllr", "enrol", "lda", "mllt")


def ramps(n=4, length=30, dimension=2, gap=1.0, seed=0, labels="ab"):
    """Sequences that pass through three levels, with two modes at each. Labels lie `gap` apart."""
    random = np.random.default_rng(seed)
    levels = 4.0 * (3 * np.arange(length) // length)[:, None]

    def one(shift):
        modes = random.choice([-1.0, 1.0], (length, 1))
        return levels + modes + shift + 0.5 * random.normal(size=(length, dimension))

    return {label: [one(gap * i) for _ in range(n)] for i, label in enumerate(labels)}


def mapped(change, data):
    return {label: [change(values) for values in arrays] for label, arrays in data.items()}


def source_of(data, **fields):
    """`data` maps labels to arrays. Each of `fields` is a function of the label and the index."""
    return InMemorySource(
        Example(
            Description(f"{label}{i}", label, **{k: of(label, i) for k, of in fields.items()}),
            np.ascontiguousarray(values),
        )
        for label, arrays in data.items()
        for i, values in enumerate(arrays)
    )


def recipe(*steps, has_base=False, **keys):
    """Steps are objects, or names from `STEPS`. One that adapts is given something to adapt."""
    steps = ("bw", *steps) if steps[0] in ADAPTING and not has_base else steps
    listed = [STEPS[step] if isinstance(step, str) else step for step in steps]
    return Recipe.model_validate({"states": 3, "steps": listed} | keys)


def trained(data, *steps, base=None, seed=0, **keys):
    source = source_of(data) if isinstance(data, dict) else data
    return train(recipe(*steps, has_base=base is not None, **keys), source, base=base, seed=seed)


def scores(model, arrays):
    return log_likelihood_table(
        list(model.classes.values()), model.features(Sequences.pack(arrays))
    )


def true_label_total(model, data):
    return sum(scores(model, arrays)[:, model.labels.index(k)].sum() for k, arrays in data.items())


def accuracy(model, data):
    marks = [
        scores(model, arrays).argmax(axis=1) == model.labels.index(k) for k, arrays in data.items()
    ]
    return np.concatenate(marks).mean()


def objectives(training, label=None):
    return np.array([entry.objective for entry in training.report.history if entry.label == label])


def parameters(model):
    """Every number in the model, as one vector."""
    parts = [
        value
        for hmm in model.classes.values()
        for value in (*vars(hmm.transitions).values(), *vars(hmm.emissions).values())
        if isinstance(value, np.ndarray)
    ]
    return np.concatenate([part.ravel() for part in parts])


def warnings_of(training):
    return "\n".join(training.report.warnings)


def assert_sound(model, data):
    """Finite, normalised, positive definite, and able to produce its own training data."""
    assert np.isfinite(parameters(model)).all()
    for hmm in model.classes.values():
        chain, mixtures = hmm.transitions, hmm.emissions
        exits = 0 if chain.exit is None else chain.exit
        np.testing.assert_allclose(chain.matrix.sum(axis=1) + exits, 1)
        np.testing.assert_allclose(np.bincount(mixtures.owners, mixtures.weights), 1)
        assert (mixtures.weights > 0).all() and (mixtures.variances > 0).all()
        if mixtures.is_full:
            np.linalg.cholesky(mixtures.covariances)
    assert np.isfinite(true_label_total(model, data))
