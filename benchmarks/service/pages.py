"""Times the list pages with 10,000 versions, from the request to the finished HTML."""

import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

from fastapi.testclient import TestClient

from benchmarks.page import table
from trellis_hmm.app.api import create_app
from trellis_hmm.app.service import Service
from trellis_hmm.core.formats.models.parameters import Parameters, from_parameters
from trellis_hmm.core.registry.models.card import Card
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.core.registry.storage.tables import TagRow
from trellis_hmm.worker.broker import Broker

VERSIONS = 10_000
REPEATS = 15
PAGES = {
    "Newest first": "/",
    "By name, page 4": "/?sort=name&page=4",
    "A search": "/?search=7",
    "A tag filter": "/?tag=fold=3",
    "One model's versions": "/ui/models/model-0/versions",
}
HMM = {"start": [1], "transitions": [[1]], "states": [{"probabilities": [0.5, 0.5]}]}


def fill(registry: Registry, n_models: int) -> None:
    """The versions share one blob, which no list reads."""
    model = from_parameters(Parameters.model_validate({"classes": dict.fromkeys("abcd", HMM)}))
    with (
        registry.versions.draft(model, Card(origin="imported")) as draft,
        registry.database.writing() as session,
    ):
        for index in range(VERSIONS):
            registry.versions.insert(session, f"model-{index % n_models}", draft)
            session.flush()
            session.add(TagRow(version_key=index + 1, tag="fold", value=str(index % 10)))


def milliseconds(client: TestClient, path: str) -> float:
    began = time.perf_counter()
    client.get(path).raise_for_status()
    return 1000 * (time.perf_counter() - began)


def medians(n_models: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(data_dir=Path(folder), database_url=None, storage_url=None)
        with closing(Registry(settings)) as registry:
            registry.prepare()
            fill(registry, n_models)
            app = create_app(Service(registry, Broker(settings)))
            client = TestClient(app, base_url="http://localhost")
            times = [
                [milliseconds(client, path) for _ in range(REPEATS)] for path in PAGES.values()
            ]
    return [f"{statistics.median(samples):.0f} ms" for samples in times]


def pages() -> str:
    rows = zip(PAGES, medians(100), medians(VERSIONS), strict=True)
    return table(["Page", "100 models of 100 versions", f"{VERSIONS:,} models"], rows)
