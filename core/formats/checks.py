"""What every model from outside must satisfy, whichever file it came in."""

import numpy as np

from trellis_hmm.core.arrays import Floats
from trellis_hmm.core.audio.neural import Neural
from trellis_hmm.core.data.examples import LARGEST_VALUE
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.speech_checks import check_speech
from trellis_hmm.core.formats.text import clean_text, quote
from trellis_hmm.core.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.models.back_end import N_STATISTICS, BackEnd, Standardiser
from trellis_hmm.core.models.emissions import Emissions, GaussianMixtures, SymbolTables
from trellis_hmm.core.models.hmm import Chain, Hmm
from trellis_hmm.core.models.model import Model

SUM_TOLERANCE = 1e-6
_SMALLEST_VARIANCE = 1e-100  # Squared distances divided by it stay inside float64.


def check_model(model: Model, limits: Limits = DEFAULT_LIMITS) -> None:
    """Refuse a model that could not be scored, naming the class, state and row at fault."""
    if not model.classes:
        raise InvalidInput("the model needs at least one class")
    limits.check("labels", len(model.classes), "the model")
    for label, hmm in model.classes.items():
        if not label or clean_text(label, f"the label {quote(label)}") != label:
            raise InvalidInput(f"the label {quote(label)} must be trimmed text, and not empty")
        check_hmm(hmm, f"class {quote(label)}", limits)
    _check_one_input(model)
    if set(model.priors) != set(model.classes):
        odd = min(set(model.priors) ^ set(model.classes))
        raise InvalidInput(f"priors must name exactly the classes, but differ in {quote(odd)}")
    priors = np.array(list(model.priors.values()), np.float64)
    _check_distribution(priors, "priors")
    if priors.min() == 0:
        raise InvalidInput("priors must all be above 0")
    if model.speech is not None:
        check_speech(model, model.speech)
    _check_audio_parts(model)
    _check_verification(model, limits)
    for targets in (
        (model.metrics.target_means, model.metrics.target_variances) if model.metrics else ()
    ):
        if targets is not None:
            _check_shape(np.array(targets), (_dimension_of(model),), "metrics: each target")
    if model.back_end is not None:
        _check_back_end(model, model.back_end, limits)


def check_hmm(hmm: Hmm, where: str, limits: Limits = DEFAULT_LIMITS) -> None:
    _check_chain(hmm.chain, where, limits)
    emissions = hmm.emissions
    if isinstance(emissions, GaussianMixtures):
        _check_mixtures(emissions, where, limits)
    else:
        _check_tables(emissions, where, limits)
    if emissions.n_states != hmm.n_states:
        raise InvalidInput(
            f"{where} has {emissions.n_states} states, but start has {hmm.n_states} entries"
        )


def _check_chain(chain: Chain, where: str, limits: Limits) -> None:
    if chain.start.ndim != 1 or chain.start.size == 0:
        raise InvalidInput(f"{where}: start must list one probability for each state")
    n = chain.n_states
    limits.check("states", n, where)
    _check_shape(chain.transitions, (n, n), f"{where}: transitions")
    if not 0 <= chain.bypass < 1:
        raise InvalidInput(f"{where}: bypass is {chain.bypass}; it must be from 0 to under 1")
    name = "start with bypass" if chain.bypass else "start"
    _check_distribution(np.append(chain.start, chain.bypass), f"{where}: {name}")
    rows, suffix = chain.transitions, ""
    if chain.exit is not None:
        _check_shape(chain.exit, (n,), f"{where}: exit")
        rows, suffix = np.column_stack([rows, chain.exit]), " with its exit"
    for index, row in enumerate(rows):
        _check_distribution(row, f"{where}: transitions row {index}{suffix}")
    if chain.exit is not None and not chain.exit.any():
        raise InvalidInput(f"{where}: exit is 0 in every state, so no path could end; leave it out")


def _check_tables(tables: SymbolTables, where: str, limits: Limits) -> None:
    if tables.probabilities.ndim != 2:
        raise InvalidInput(f"{where}: probabilities must be states × symbols")
    limits.check("symbols", tables.n_symbols, where)
    for state, row in enumerate(tables.probabilities):
        _check_distribution(row, f"{where}, state {state}: probabilities")


def _check_mixtures(mixtures: GaussianMixtures, where: str, limits: Limits) -> None:
    if mixtures.means.ndim != 2 or mixtures.means.size == 0:
        raise InvalidInput(f"{where}: means must be components × dimensions, and not empty")
    k, d = mixtures.means.shape
    limits.check("dimensions", d, where)
    _check_shape(mixtures.weights, (k,), f"{where}: weights")
    _check_shape(
        mixtures.covariances, (k, d, d) if mixtures.is_full else (k, d), f"{where}: covariances"
    )
    offsets = mixtures.offsets
    is_list = offsets.ndim == 1 and offsets.size > 1 and offsets.dtype.kind == "i"
    if not (is_list and offsets[0] == 0 and offsets[-1] == k and mixtures.sizes.min() > 0):
        raise InvalidInput(f"{where}: every state must own at least one of the {k} components")
    limits.check("components", int(mixtures.sizes.max()), where)
    for index, state in enumerate(mixtures.states()):
        _check_state(state, f"{where}, state {index}")


def _check_state(state: GaussianMixtures, where: str) -> None:
    _check_distribution(state.weights, f"{where}: weights")
    _check_range(state.means, -LARGEST_VALUE, LARGEST_VALUE, f"{where}: means")
    widest = 4 * LARGEST_VALUE**2
    _check_range(state.variances, _SMALLEST_VARIANCE, widest, f"{where}: variances")
    if not state.is_full:
        return
    _check_range(state.covariances, -widest, widest, f"{where}: covariances")
    for component, matrix in enumerate(state.covariances):
        spread = np.sqrt(matrix.diagonal())
        if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(spread, spread)).any():
            raise InvalidInput(f"{where}: covariances[{component}] is not symmetric")
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise InvalidInput(
                f"{where}: covariances[{component}] is not positive definite"
            ) from None


def _check_one_input(model: Model) -> None:
    (first, expected), *others = [(k, _input_of(h.emissions)) for k, h in model.classes.items()]
    for label, found in others:
        if found != expected:
            raise InvalidInput(
                f"class {quote(label)} takes {found}, but class {quote(first)} takes {expected}"
            )
    if model.front_end and expected != f"frames of dimension {model.front_end.dimension}":
        raise InvalidInput(
            f"front_end gives frames of dimension {model.front_end.dimension}, "
            f"but the classes take {expected}"
        )


def _check_audio_parts(model: Model) -> None:
    front_end, reduction, dimension = model.front_end, model.reduction, _dimension_of(model)
    if isinstance(front_end, Neural) and front_end.facts and reduction:
        _check_shape(reduction.centre, (front_end.facts.width,), "reduction: centre")
        _check_shape(reduction.axes, (front_end.facts.width, dimension), "reduction: axes")
        if not -front_end.facts.n_layers <= front_end.layer < front_end.facts.n_layers:
            raise InvalidInput(f"front_end: the encoder has no layer {front_end.layer}")
    elif isinstance(front_end, Neural) or reduction:
        raise InvalidInput("a neural front end, its facts and a reduction come only together")
    if model.familiarity:
        size = dimension + (front_end.n_static if front_end else 0)
        _check_standardiser(model.familiarity.profiles, size, "familiarity")
        _check_shape(model.familiarity.whitening, (size, size), "familiarity: whitening")


def _check_verification(model: Model, limits: Limits) -> None:
    if model.background is not None:
        check_hmm(model.background, "the background", limits)
        expected = _input_of(next(iter(model.classes.values())).emissions)
        if _input_of(model.background.emissions) != expected:
            raise InvalidInput(f"the background must take {expected}, as the classes do")
    for scores in vars(model.impostors).values() if model.impostors else ():
        if scores is not None and (scores.ndim != 1 or (scores[1:] < scores[:-1]).any()):
            raise InvalidInput("the impostors' scores must be a sorted list")


def _check_back_end(model: Model, back_end: BackEnd, limits: Limits) -> None:
    dimension, size = _dimension_of(model), 0
    for index, view in enumerate(back_end.views):
        where, background = f"back end, view {index}", view.background
        _check_mixtures(background, where, limits)
        shape = background.n_components, len(view.columns) * (1 + len(view.lags))
        _check_shape(background.covariances, shape, f"{where}: variances")
        if (
            background.n_states > 1
            or not background.weights.all()
            or max(view.columns) >= dimension
        ):
            raise InvalidInput(f"{where} must be one mixture, over columns that the frames have")
        size += view.size
    if back_end.statistics:
        _check_standardiser(back_end.statistics, N_STATISTICS * dimension, "back end, statistics")
        size += N_STATISTICS * dimension
    if back_end.pooled:
        front_end, reduction = model.front_end, model.reduction
        n_pooled = front_end.n_pooled_rows * len(reduction.centre) if front_end and reduction else 0
        _check_standardiser(back_end.pooled, n_pooled, "back end, pooled")
        size += n_pooled
    for head in filter(None, [back_end.head, back_end.speaker_head]):
        _check_shape(head.weights, (size, len(model.classes)), "back end: weights")
        _check_shape(head.bias, (len(model.classes),), "back end: bias")
        for values in (head.weights, head.bias):
            _check_range(values, -LARGEST_VALUE, LARGEST_VALUE, "back end: weights and bias")


def _check_standardiser(standardiser: Standardiser, size: int, where: str) -> None:
    _check_shape(standardiser.centre, (size,), f"{where}: centre")
    _check_shape(standardiser.scale, (size,), f"{where}: scale")
    _check_range(standardiser.scale, _SMALLEST_VARIANCE, 4 * LARGEST_VALUE, f"{where}: scale")


def _dimension_of(model: Model) -> int:
    emissions = next(iter(model.classes.values())).emissions
    return emissions.dimension if isinstance(emissions, GaussianMixtures) else 0


def _input_of(emissions: Emissions) -> str:
    if isinstance(emissions, GaussianMixtures):
        return f"frames of dimension {emissions.dimension}"
    return f"{emissions.n_symbols} symbols"


def _check_shape(values: Floats, shape: tuple[int, ...], where: str) -> None:
    if values.shape != shape:
        raise InvalidInput(f"{where} must have shape {shape}, not {values.shape}")


def _check_range(values: Floats, lowest: float, highest: float, where: str) -> None:
    wrong = ~((values >= lowest) & (values <= highest))
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0])
        sign = "positive, " if lowest > 0 else ""
        raise InvalidInput(
            f"{where}{''.join(f'[{i}]' for i in place)} is {values[place]}; "
            f"it must be {sign}finite and from {lowest:g} to {highest:g}"
        )


def _check_distribution(values: Floats, where: str) -> None:
    wrong = ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        raise InvalidInput(f"{where} holds {values[wrong][0]}, which is not a probability")
    with np.errstate(over="ignore"):
        total = values.sum()
    if abs(total - 1) > SUM_TOLERANCE:
        raise InvalidInput(f"{where} sums to {total:.9g}, not 1")
