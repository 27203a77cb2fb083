"""A whole model in one file, as the registry stores it and as it is exported.

A bundle is a zip of two members. `trellis-model.json` holds the format's version, the settings,
the card, and the place and shape of every array. `arrays.f64` holds the arrays end to end, as
little-endian float64 in row order. Nothing is pickled, and the zip's checksums cover both.
"""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt, ValidationError

from trellis_hmm.core.arrays import Floats
from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.archives import ZIP_MARKS, list_zip
from trellis_hmm.core.formats.checks import check_model
from trellis_hmm.core.formats.files import Reading
from trellis_hmm.core.formats.json_text import parse_json
from trellis_hmm.core.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.models.emissions import (
    Emissions,
    GaussianMixtures,
    SymbolTables,
    offsets_of,
)
from trellis_hmm.core.models.hmm import Chain, Hmm
from trellis_hmm.core.models.model import Calibration, Model
from trellis_hmm.core.options import Options

VERSION = 1
MANIFEST, ARRAYS = "trellis-model.json", "arrays.f64"


class Bundle(NamedTuple):
    model: Model
    card: dict[str, Any]  # where the model came from; the engine does not look inside


class _Array(Options):
    offset: NonNegativeInt  # in numbers, not bytes
    shape: list[PositiveInt] = Field(min_length=1, max_length=3)


class _Mixtures(Options):
    sizes: list[PositiveInt]
    weights: _Array
    means: _Array
    covariances: _Array


class _Class(Options):
    prior: float
    start: _Array
    transitions: _Array
    exit: _Array | None
    bypass: float
    emissions: _Mixtures | _Array


class _Manifest(Options):
    version: int
    classes: dict[str, _Class]
    front_end: FrontEnd | None
    calibration: Calibration | None
    card: dict[str, Any]


def is_bundle(raw: bytes) -> bool:
    return raw.startswith(ZIP_MARKS) and MANIFEST.encode() in raw


def write_bundle(model: Model, card: Mapping[str, Any]) -> bytes:
    """Equal models and cards give equal bytes."""
    numbers = io.BytesIO()

    def put(array: Floats) -> _Array:
        offset = numbers.tell() // 8
        numbers.write(np.ascontiguousarray(array, "<f8").data)
        return _Array(offset=offset, shape=list(array.shape))

    def put_emissions(emissions: Emissions) -> _Mixtures | _Array:
        if isinstance(emissions, SymbolTables):
            return put(emissions.probabilities)
        return _Mixtures(
            sizes=emissions.sizes.tolist(),
            weights=put(emissions.weights),
            means=put(emissions.means),
            covariances=put(emissions.covariances),
        )

    manifest = _Manifest(
        version=VERSION,
        classes={
            label: _Class(
                prior=model.priors[label],
                start=put(hmm.chain.start),
                transitions=put(hmm.chain.transitions),
                exit=None if hmm.chain.exit is None else put(hmm.chain.exit),
                bypass=hmm.chain.bypass,
                emissions=put_emissions(hmm.emissions),
            )
            for label, hmm in model.classes.items()
        },
        front_end=model.front_end,
        calibration=model.calibration,
        card=dict(card),
    )
    text = json.dumps(manifest.model_dump(mode="json"), allow_nan=False)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in [(MANIFEST, text.encode()), (ARRAYS, numbers.getvalue())]:
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)
    return packed.getvalue()


def read_bundle(raw: bytes, where: str, limits: Limits = DEFAULT_LIMITS) -> Bundle:
    reading = Reading(limits, warn=lambda message: None)
    members = {file.path.name: file for file in list_zip(io.BytesIO(raw), where, reading)}
    if missing := {MANIFEST, ARRAYS} - set(members):
        raise InvalidInput(f"{where} is not a whole Trellis bundle: it lacks {min(missing)}")
    limits.check("json_bytes", members[MANIFEST].size, where)
    document = parse_json(members[MANIFEST].read_text(limits), where, limits)
    version = document.get("version") if isinstance(document, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise InvalidInput(
            f"{where} is in bundle format {version}, from a later Trellis; this one reads {VERSION}"
        )
    try:
        manifest = _Manifest.model_validate(document)
        model = _assemble(manifest, members[ARRAYS].read(limits))
        check_model(model, limits)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        field = ".".join(map(str, first["loc"]))
        raise InvalidInput(f"{where}: {MANIFEST} is damaged: {field}: {first['msg']}") from None
    except InvalidInput as error:
        raise type(error)(f"{where}: {error}") from None
    return Bundle(model, manifest.card)


def _assemble(manifest: _Manifest, content: bytes) -> Model:
    numbers = np.frombuffer(content, "<f8", len(content) // 8)
    n_unclaimed = len(numbers)

    def take(array: _Array) -> Floats:
        nonlocal n_unclaimed
        size = math.prod(array.shape)
        n_unclaimed -= size  # Arrays may not overlap, so a small file cannot claim a huge model.
        if n_unclaimed < 0 or array.offset + size > len(numbers):
            raise InvalidInput(f"{ARRAYS} is shorter than its manifest says")
        return numbers[array.offset : array.offset + size].astype(np.float64).reshape(array.shape)

    def take_emissions(stored: _Mixtures | _Array) -> Emissions:
        if isinstance(stored, _Array):
            return SymbolTables(take(stored))
        if sum(stored.sizes) != math.prod(stored.weights.shape):
            raise InvalidInput("the mixture sizes do not add up to the number of weights")
        arrays = take(stored.weights), take(stored.means), take(stored.covariances)
        return GaussianMixtures(offsets_of(np.array(stored.sizes, np.int64)), *arrays)

    classes = {}
    for label, stored in manifest.classes.items():
        exits = None if stored.exit is None else take(stored.exit)
        chain = Chain(take(stored.start), take(stored.transitions), exits, stored.bypass)
        classes[label] = Hmm(chain, take_emissions(stored.emissions))
    priors = {label: stored.prior for label, stored in manifest.classes.items()}
    return Model(classes, priors, manifest.front_end, manifest.calibration)
