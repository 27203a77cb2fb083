"""The models that come in the package, and which emotion model answers by default."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.resources import files
from importlib.resources.abc import Traversable

from trellis_hmm.core.errors import Conflict, NotFound
from trellis_hmm.core.formats.models.bundle import read_bundle
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.registry.models.card import Card
from trellis_hmm.core.registry.models.english import dictionary_file, with_dictionary
from trellis_hmm.core.registry.models.refs import ENGLISH
from trellis_hmm.core.registry.models.versions import Loaded, Versions

STARTER = "emotion-starter"
STARTER_FILE = files(__package__) / "emotion-starter.trellis"
ENGLISH_FILE = files(__package__) / "english-starter.trellis"


def install_starters(versions: Versions, english: bool) -> None:
    """Register each, unless its name already has a version."""
    _install(versions, STARTER, STARTER_FILE, lambda model: model)
    if english and (dictionary := dictionary_file()):
        _install(versions, ENGLISH, ENGLISH_FILE, partial(with_dictionary, path=dictionary))


def _install(
    versions: Versions, name: str, file: Traversable, complete: Callable[[Model], Model]
) -> None:
    with suppress(NotFound):
        versions.exact_ref(name)
        return
    model, card = read_bundle(file.read_bytes(), name)
    with suppress(Conflict):  # Another replica was quicker.
        versions.register(name, complete(model), Card.model_validate(card), only_first=True)


def default_emotion_model(versions: Versions, ref: str | None) -> Loaded:
    """The model that `ref` names; without one, `emotion@default`, or else the starter."""
    try:
        return versions.load(ref) if ref else versions.load("emotion@default", STARTER)
    except NotFound as error:
        raise NotFound(
            f"there is no default emotion model, as {error}. Pass ?model=REF, give a model named "
            "'emotion' the alias 'default', or set TRELLIS_EMOTION_MODEL to a ref"
        ) from None
