"""HTK model files to and from models. Each HMM in a file is one label."""

from collections.abc import Iterator, Sequence

import numpy as np

from trellis_hmm.core.base.arrays import Floats, offsets_of
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.htk_names import quote_name
from trellis_hmm.core.formats.models.htk_parser import Definition, HtkParser
from trellis_hmm.core.formats.models.parameters import equal_priors
from trellis_hmm.core.formats.reading.files import File
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.model.checks import check_model
from trellis_hmm.core.model.model import Model, refuse_transforms

ADDED_EXIT = 1e-4
"""HTK needs exit probabilities. Giving every state the same one changes no ranking or path."""

_SUM_TOLERANCE = 0.01  # HTK's own


def read_htk_models(files: Sequence[File], limits: Limits) -> Model:
    parser = HtkParser(limits)
    texts = [(file.read_text(limits), file.where) for file in files]
    with np.errstate(all="ignore"):  # check_model names any value that is not finite.
        for text, where in sorted(texts, key=lambda item: "<beginhmm>" in item[0].lower()):
            parser.parse(text, where)  # files of macros first
        names = ", ".join(file.where for file in files)
        if not parser.definitions:
            raise InvalidInput(f"{names}: no model (~h) is defined; send hmmdefs with the macros")
        limits.check("parameters", sum(map(_size, parser.definitions.values())), names)
        classes = {
            label: Hmm(_chain(definition), _mixtures(definition))
            for label, definition in parser.definitions.items()
        }
    model = Model(classes, equal_priors(list(classes)))
    check_model(model, limits)
    return model


def write_htk_models(model: Model) -> str:
    """The format has no place for priors, calibration or a front end."""
    refuse_transforms(model, "HTK's format")
    summary = model.summary
    if model.speech and model.speech.inventory.tree:
        raise InvalidInput("tied triphones cannot be written for HTK; export a bundle")
    d, kind = summary.dimension, "FULLC" if summary.covariance in ("full", "tied") else "DIAGC"
    lines = ["~o", f"<STREAMINFO> 1 {d}", f"<VECSIZE> {d}<NULLD><USER><{kind}>"]
    for label, hmm in model.classes.items():
        if not isinstance(hmm.emissions, GaussianMixtures):
            raise InvalidInput("only Gaussian models can be written for HTK; export a bundle")
        lines += [f"~h {quote_name(label)}", "<BEGINHMM>", f"<NUMSTATES> {hmm.n_states + 2}"]
        for number, state in enumerate(hmm.emissions.states(), 2):
            lines += [f"<STATE> {number}", *_state_lines(state)]
        matrix = _transition_matrix(hmm.transitions)
        lines += [f"<TRANSP> {len(matrix)}", *map(_numbers, matrix), "<ENDHMM>"]
    return "\n".join(lines) + "\n"


def _size(definition: Definition) -> int:
    """The values held once shared parts are copied, which a small file can make enormous."""
    n_gaussians = sum(map(len, definition.states))
    d = len(definition.states[0][0][1].mean)
    return definition.transitions.size + n_gaussians * (d + d * (d if _is_full(definition) else 1))


def _is_full(definition: Definition) -> bool:
    distinct = {id(state): state for state in definition.states}.values()
    return any(gaussian.covariance.ndim == 2 for state in distinct for _, gaussian in state)


def _chain(definition: Definition) -> Transitions:
    matrix, where = definition.transitions, definition.where
    if matrix[:, 0].any():
        raise InvalidInput(
            f"{where}: column 1 of <TRANSP> must be 0; nothing enters the entry state"
        )
    rows = np.array(
        [_normalised(row, f"{where}, <TRANSP> row {i}") for i, row in enumerate(matrix[:-1], 1)]
    )
    start, transitions, exits = rows[0, 1:-1], rows[1:, 1:-1], rows[1:, -1]
    return Transitions(start.copy(), transitions.copy(), exits.copy(), float(rows[0, -1]))


def _mixtures(definition: Definition) -> GaussianMixtures:
    weights = [
        _normalised(np.array([w for w, _ in state]), f"{definition.where}, weights of state {i}")
        for i, state in enumerate(definition.states, 2)
    ]
    gaussians = [gaussian for state in definition.states for _, gaussian in state]
    covariances = [gaussian.covariance for gaussian in gaussians]
    if _is_full(definition):
        covariances = [np.diag(c) if c.ndim == 1 else c for c in covariances]
    return GaussianMixtures(
        offsets_of(np.array([len(state) for state in definition.states])),
        np.concatenate(weights),
        np.array([gaussian.mean for gaussian in gaussians]),
        np.array(covariances),
    )


def _normalised(values: Floats, where: str) -> Floats:
    total = float(values.sum())
    if values.min() < 0 or not abs(total - 1) <= _SUM_TOLERANCE:
        raise InvalidInput(f"{where} must be probabilities that sum to 1; the sum is {total:.6g}")
    return values / total


def _state_lines(state: GaussianMixtures) -> Iterator[str]:
    d = state.width
    if state.n_components > 1:
        yield f"<NUMMIXES> {state.n_components}"
    for index, covariance in enumerate(state.covariances):
        if state.n_components > 1:
            yield f"<MIXTURE> {index + 1} {state.weights[index]:.16e}"
        yield from (f"<MEAN> {d}", _numbers(state.means[index]))
        if state.is_full:
            inverse, log_determinant = np.linalg.inv(covariance), np.linalg.slogdet(covariance)[1]
            yield from (f"<INVCOVAR> {d}", *(_numbers(inverse[i, i:]) for i in range(d)))
        else:
            log_determinant = np.log(covariance).sum()
            yield from (f"<VARIANCE> {d}", _numbers(covariance))
        yield f"<GCONST> {d * np.log(2 * np.pi) + log_determinant:e}"


def _transition_matrix(chain: Transitions) -> Floats:
    matrix = np.zeros((chain.n_states + 2, chain.n_states + 2))
    matrix[0, 1:-1], matrix[0, -1] = chain.start, chain.bypass
    if chain.exit is None:
        matrix[1:-1, 1:-1], matrix[1:-1, -1] = chain.matrix * (1 - ADDED_EXIT), ADDED_EXIT
    else:
        matrix[1:-1, 1:-1], matrix[1:-1, -1] = chain.matrix, chain.exit
    return matrix


def _numbers(values: Floats) -> str:
    """With every digit, so that the file reads back to the same scores."""
    return " " + " ".join(map(repr, values.tolist()))
