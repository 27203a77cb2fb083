"""A registry on each kind of database, and things to put in it."""

import os
from contextlib import ExitStack, closing

import pytest
from support.backends import postgres_database
from support.service_data import RAMP_PARAMETERS, SMALL_RECIPE, ramps

from trellis_hmm.core.data.examples import Description, Example, as_frames
from trellis_hmm.core.formats.language.files import LanguageSummary
from trellis_hmm.core.formats.models.parameters import Parameters, from_parameters
from trellis_hmm.core.registry.jobs.requests import TrainingRequest
from trellis_hmm.core.registry.models.card import Card
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request, tmp_path, monkeypatch):
    with ExitStack() as stack:
        url = stack.enter_context(postgres_database()) if request.param == "postgresql" else None
        for name in [name for name in os.environ if name.startswith("TRELLIS_")]:
            monkeypatch.delenv(name)
        yield Settings(data_dir=tmp_path / "data", database_url=url)


@pytest.fixture
def registry(settings):
    with closing(Registry(settings)) as registry:
        registry.prepare()
        yield registry


def example(frames, id="", **description):
    return Example(Description(id, **description), as_frames(frames, id))


def add_ramps(registry, seed=0):
    """To the data set `ramps`, which seed 0 creates."""
    if seed == 0:
        registry.datasets.create("ramps")
    registry.sequences.add("ramps", [example(**sequence) for sequence in ramps(seed=seed)])


def add_lexicon(registry, extra=""):
    """Under the name `ramps`, with that data set's labels as its words."""
    text = "".join(f"{label} a b\n" for label in sorted({s["label"] for s in ramps()})) + extra
    return registry.language.add("lexicon", "ramps", text, LanguageSummary(n_words=2)).ref


def register(registry, name="ramp", **card):
    model = from_parameters(Parameters(**RAMP_PARAMETERS))
    return registry.versions.register(name, model, Card(**{"origin": "imported", **card}))


def submit(registry, **changes):
    request = {"name": "ramp", "dataset": "ramps", "recipe": SMALL_RECIPE, **changes}
    return registry.jobs.submit_training(TrainingRequest(**request)).id


def stored_files(registry, pattern):
    return list((registry.settings.data_dir / "blobs").rglob(pattern))
