"""The emotion model that comes in the package, and which model answers by default."""

from contextlib import suppress
from importlib.resources import files

from trellis_hmm.core.errors import Conflict, NotFound
from trellis_hmm.core.formats.models.bundle import read_bundle
from trellis_hmm.core.registry.models.card import Card
from trellis_hmm.core.registry.models.versions import Loaded, Versions

STARTER = "emotion-starter"
STARTER_FILE = files(__package__) / "emotion-starter.trellis"


def install_starter(versions: Versions) -> None:
    """Register it, unless that name already has a version."""
    with suppress(NotFound):
        versions.exact_ref(STARTER)
        return
    model, card = read_bundle(STARTER_FILE.read_bytes(), "the starter model")
    with suppress(Conflict):  # Another replica was quicker.
        versions.register(STARTER, model, Card.model_validate(card), only_first=True)


def default_emotion_model(versions: Versions, ref: str | None) -> Loaded:
    """The model that `ref` names; without one, `emotion@default`, or else the starter."""
    try:
        return versions.load(ref) if ref else versions.load("emotion@default", STARTER)
    except NotFound as error:
        raise NotFound(
            f"there is no default emotion model, as {error}. Pass ?model=REF, give a model named "
            "'emotion' the alias 'default', or set TRELLIS_EMOTION_MODEL to a ref"
        ) from None
