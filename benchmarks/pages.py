"""Times the list pages with 10,000 versions, from the request to the finished HTML."""

import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

from fastapi.testclient import TestClient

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
PAGES = ["/", "/?sort=name&page=4", "/?search=7", "/?tag=fold=3", "/ui/models/model-0/versions"]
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


def main() -> None:
    for n_models in (100, VERSIONS):
        with tempfile.TemporaryDirectory() as folder:
            settings = Settings(data_dir=Path(folder), database_url=None, storage_url=None)
            with closing(Registry(settings)) as registry:
                registry.prepare()
                fill(registry, n_models)
                app = create_app(Service(registry, Broker(settings)))
                client = TestClient(app, base_url="http://localhost")
                for path in PAGES:
                    median = statistics.median(milliseconds(client, path) for _ in range(REPEATS))
                    print(f"{n_models:>6,} models  {median:6.0f} ms  {path}")


if __name__ == "__main__":
    main()
