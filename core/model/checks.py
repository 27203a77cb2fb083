"""What every model from outside must satisfy, whichever file it came in."""

import numpy as np

from trellis_hmm.core.audio.neural import Neural
from trellis_hmm.core.base.arrays import LARGEST_VALUE
from trellis_hmm.core.base.checks import (
    SMALLEST_VARIANCE,
    check_distribution,
    check_range,
    check_shape,
)
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import listed, quote
from trellis_hmm.core.classification.back_end.parameters import N_STATISTICS, BackEnd
from trellis_hmm.core.classification.standardiser import Standardiser
from trellis_hmm.core.data.cells import check_symbol
from trellis_hmm.core.data.columns import feature_names
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.emissions.support import ANY_NUMBER
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.checks import check_speech


def check_model(model: Model, limits: Limits = DEFAULT_LIMITS) -> None:
    """Refuse a model that could not be scored, naming the class, state and row at fault."""
    if not model.classes:
        raise InvalidInput("the model needs at least one class")
    limits.check("labels", len(model.classes), "the model")
    for label, hmm in model.classes.items():
        if not label or clean_text(label, f"the label {quote(label)}") != label:
            raise InvalidInput(f"the label {quote(label)} must be trimmed text, and not empty")
        hmm.check(f"class {quote(label)}", limits)
    _check_one_input(model)
    if set(model.priors) != set(model.classes):
        odd = min(set(model.priors) ^ set(model.classes))
        raise InvalidInput(f"priors must name exactly the classes, but differ in {quote(odd)}")
    priors = np.array(list(model.priors.values()), np.float64)
    check_distribution(priors, "priors")
    if priors.min() == 0:
        raise InvalidInput("priors must all be above 0")
    if model.speech is not None:
        check_speech(model.speech, [hmm.emissions for hmm in model.classes.values()])
        if model.back_end is not None:
            raise InvalidInput("speech: a recogniser has no back end")
    _check_columns(model)
    _check_audio_parts(model)
    _check_verification(model, limits)
    if metrics := model.metrics:
        for targets in filter(None, [metrics.target_means, metrics.target_variances]):
            check_shape(np.array(targets), (_dimension_of(model),), "metrics: each target")
    if model.back_end is not None:
        _check_back_end(model, model.back_end, limits)


def _check_columns(model: Model) -> None:
    if (alphabet := model.alphabet) is not None:
        if not len(alphabet) == len(set(alphabet)) == model.summary.n_symbols:
            raise InvalidInput("alphabet must give each symbol a name of its own")
        for name in alphabet:
            check_symbol(name, "alphabet")
    if (names := model.columns) is None:
        return
    if len(names) != model.summary.dimension or feature_names(names) is None:
        raise InvalidInput("columns must give each value of a frame a name of its own")


def _check_one_input(model: Model) -> None:
    (first, expected), *others = [(k, _input_of(h.emissions)) for k, h in model.classes.items()]
    for label, found in others:
        if found != expected:
            raise InvalidInput(
                f"class {quote(label)} takes {found}, but class {quote(first)} takes {expected}"
            )
    everyone = [hmm.emissions for hmm in model.classes.values()]
    if len(families := {str(emissions.families) for emissions in everyone}) > 1:
        raise InvalidInput(f"the classes must be of one family, but are {listed(sorted(families))}")
    if len({emissions.constraint for emissions in everyone}) > 1:
        raise InvalidInput("if one class has tied or spherical covariances, all must")
    if len({tuple(emissions.supports) for emissions in everyone}) > 1:
        raise InvalidInput("the classes must agree on the number of symbols in each column")
    if (model.front_end or model.transforms) and set(model.emissions.supports) != {ANY_NUMBER}:
        raise InvalidInput(
            f"{model.emissions.family} states take frames as they are, "
            "with no front end or transform"
        )
    giver, width = "front_end", model.front_end.dimension if model.front_end else None
    for index, transform in enumerate(model.transforms):
        transform.check(where := f"transform {index}")
        if width not in (None, transform.widths[0]):
            raise InvalidInput(
                f"{giver} gives frames of dimension {width}, which {where} cannot take"
            )
        giver, width = where, transform.widths[1]
    if width is not None and expected != f"frames of dimension {width}":
        raise InvalidInput(
            f"{giver} gives frames of dimension {width}, but the classes take {expected}"
        )


def _check_audio_parts(model: Model) -> None:
    front_end, pca, dimension = model.front_end, model.pca, model.input_width
    if isinstance(front_end, Neural) and front_end.facts and pca:
        check_shape(pca.centre, (front_end.facts.width,), "pca: centre")
        check_shape(pca.axes, (front_end.facts.width, dimension), "pca: axes")
        if not -front_end.facts.n_layers <= front_end.layer < front_end.facts.n_layers:
            raise InvalidInput(f"front_end: the encoder has no layer {front_end.layer}")
    elif isinstance(front_end, Neural) or pca:
        raise InvalidInput("a neural front end, its facts and a PCA come only together")
    if model.ood_detector:
        size = dimension + (front_end.n_static if front_end else 0)
        _check_standardiser(model.ood_detector.profiles, size, "ood_detector")
        check_shape(model.ood_detector.whitening, (size, size), "ood_detector: whitening")


def _check_verification(model: Model, limits: Limits) -> None:
    if model.ubm is not None:
        model.ubm.check("the background", limits)
        expected = _input_of(model.emissions)
        if _input_of(model.ubm.emissions) != expected:
            raise InvalidInput(f"the background must take {expected}, as the classes do")
    for scores in vars(model.impostors).values() if model.impostors else ():
        if scores is not None and (scores.ndim != 1 or (scores[1:] < scores[:-1]).any()):
            raise InvalidInput("the impostors' scores must be a sorted list")


def _check_back_end(model: Model, back_end: BackEnd, limits: Limits) -> None:
    dimension, size = _dimension_of(model), 0
    for index, view in enumerate(back_end.views):
        where, ubm = f"back end, view {index}", view.ubm
        ubm.check(where, limits)
        shape = ubm.n_components, len(view.columns) * (1 + len(view.lags))
        check_shape(ubm.covariances, shape, f"{where}: variances")
        if ubm.n_states > 1 or not ubm.weights.all() or max(view.columns) >= dimension:
            raise InvalidInput(f"{where} must be one mixture, over columns that the frames have")
        size += view.size
    if back_end.statistics:
        _check_standardiser(back_end.statistics, N_STATISTICS * dimension, "back end, statistics")
        size += N_STATISTICS * dimension
    if back_end.pooled:
        front_end, pca = model.front_end, model.pca
        n_pooled = front_end.n_pooled_rows * len(pca.centre) if front_end and pca else 0
        _check_standardiser(back_end.pooled, n_pooled, "back end, pooled")
        size += n_pooled
    for head in filter(None, [back_end.head, back_end.speaker_head]):
        check_shape(head.weights, (size, len(model.classes)), "back end: weights")
        check_shape(head.bias, (len(model.classes),), "back end: bias")
        for values in (head.weights, head.bias):
            check_range(values, -LARGEST_VALUE, LARGEST_VALUE, "back end: weights and bias")


def _check_standardiser(standardiser: Standardiser, size: int, where: str) -> None:
    check_shape(standardiser.centre, (size,), f"{where}: centre")
    check_shape(standardiser.scale, (size,), f"{where}: scale")
    check_range(standardiser.scale, SMALLEST_VARIANCE, 4 * LARGEST_VALUE, f"{where}: scale")


def _dimension_of(model: Model) -> int:
    return 0 if model.emissions.takes_symbols else model.emissions.width


def _input_of(emissions: Emissions) -> str:
    if emissions.takes_symbols:
        return f"{emissions.width} symbols"
    return f"frames of dimension {emissions.width}"
