"""The read-only queries behind the pages, on each kind of database."""

from support.random_models import random_model
from support.registries import add_ramps, example, register
from support.service_data import UP

from trellis_hmm.core.registry.datasets.survey import names_with_sequences, survey_dataset
from trellis_hmm.core.registry.jobs.requests import EvaluationRequest
from trellis_hmm.core.registry.models.card import Card
from trellis_hmm.core.registry.models.search import Criteria, latest_evaluations, search_models


def test_searching_and_sorting_models(registry):
    for name in ("beta", "beta", "Gamma"):
        register(registry, name)
    model = random_model("discrete", labels=['say "é"', "100%"])
    registry.versions.register("alpha", model, Card(origin="imported"))
    registry.catalogue.set_tag("beta@1", "stage", "old")
    registry.catalogue.set_tag("Gamma", "stage", "new")
    registry.catalogue.set_alias("beta", "live", 1)

    def names(order="name", **criteria):
        found = search_models(registry.database, Criteria(**criteria), order)
        assert found.total == len(found.models)
        return [model.name for model in found.models]

    assert names() == ["alpha", "beta", "Gamma"]
    assert names("newest") == names("oldest")[::-1] == ["alpha", "Gamma", "beta"]
    assert names("versions")[0] == "beta"
    assert names(text="gAM") == names(text="stage=ne") == ["Gamma"]
    assert names(text="live") == names(tag="stage=old") == ["beta"]
    assert names(text='"é"') == names(text="%") == names(input="symbols") == ["alpha"]
    assert names(tag="stage", input="frames") == ["beta", "Gamma"]


def test_each_version_has_its_own_latest_evaluation(registry):
    add_ramps(registry)
    refs = [register(registry) for _ in range(3)]
    for index, ref in enumerate([refs[0], refs[1], refs[0]]):
        job = registry.jobs.submit_evaluation(EvaluationRequest(dataset="ramps", model=ref))
        with registry.queue.claim(job.id, "worker").finishing() as (_, result):
            result["index"] = index
    latest = latest_evaluations(registry.database, registry.catalogue.versions("ramp").items)
    assert {ref: found.result["index"] for ref, found in latest.items()} == {refs[0]: 2, refs[1]: 1}
    assert latest_evaluations(registry.database, []) == {}


def test_surveying_a_data_set(registry):
    registry.datasets.create("empty")
    assert survey_dataset(registry.database, "empty").lengths is None
    add_ramps(registry)
    assert survey_dataset(registry.database, "ramps").lengths == (20, 20, [12])
    registry.sequences.add("ramps", [example(UP, speaker="00", split="test"), example(UP)])
    survey = survey_dataset(registry.database, "ramps")
    assert survey == ((5, 20, [2, *[0] * 22, 12]), 1, 2, [], ["00"])
    assert names_with_sequences(registry.database) == ["ramps"]
