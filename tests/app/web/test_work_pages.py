"""The pages of data sets and jobs."""

import io
from dataclasses import replace

import pytest
from support.pages import MARKUP
from support.processes import eventually
from support.random_models import random_model
from support.registries import add_ramps, example, submit
from support.service_data import SMALL_RECIPE, UP, hum, ramps

from trellis_hmm.app.web.views.evaluations import confusion_of
from trellis_hmm.core.audio.mfcc import Mfcc
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.registry.jobs.curves import history_so_far
from trellis_hmm.core.registry.jobs.requests import EvaluationRequest, TimelineRequest
from trellis_hmm.core.registry.models.card import Card
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train
from trellis_hmm.worker.tasks import run_job


@pytest.fixture
def odd_ramps(registry):
    registry.datasets.create("ramps", MARKUP)
    sequences = ramps()
    for sequence in sequences:
        sequence |= {key: f"{sequence[key]} {MARKUP}" for key in ("id", "label", "speaker")}
    registry.sequences.add("ramps", [example(**sequence) for sequence in sequences])


def finished(registry, job_id):
    run_job(registry, job_id, "worker")
    assert registry.jobs.get(job_id).state == "succeeded"
    return f"/ui/jobs/{job_id}"


def evaluated(registry, **request):
    job = registry.jobs.submit_evaluation(EvaluationRequest(dataset="ramps", **request))
    return finished(registry, job.id)


def test_a_data_set_shows_its_counts_and_filters_by_them(visit, odd_ramps):
    assert MARKUP in visit("/ui/datasets").text
    page = visit("/ui/datasets/ramps")
    assert f"up {MARKUP} 6" in page.text and "Speakers 3" in page.text
    [link] = page.all("a", title=f"up {MARKUP}")
    filtered = visit(link["href"]).text
    assert "ramp-0-0" in filtered and "ramp-0-1 " not in filtered
    assert visit("/ui/train").all("option", value="train", selected=None)
    assert visit("/ui/evaluate").all("input", value="split", checked=None)


def test_a_data_set_warns_of_what_would_spoil_a_training(visit, registry):
    add_ramps(registry)
    assert not visit("/ui/datasets/ramps").all("div", class_="notice warning")
    registry.sequences.add("ramps", [example(UP, label="Up", speaker="00", split="test")])
    registry.sequences.add("ramps", [example(UP)])
    text = visit("/ui/datasets/ramps").text
    for warning in ("no label on 1", "Fewer than 5", "look alike", "another id", "test ('00')"):
        assert warning in text


def test_a_training_and_its_evaluations(visit, registry, odd_ramps):
    training = visit(finished(registry, submit(registry, split="train")))
    assert len(training.all("polyline")) == 2
    assert not training.all("div", **{"data-every": "1"})

    evaluated(registry, model="ramp", split="test")
    assert "100.0% UAR on ramps / test" in visit("/").text
    assert len(visit("/ui/models/ramp").all("td", class_="shade-8")) == 2
    assert "UAR on ramps / test 100.0%" in visit("/ui/compare?model=ramp").text

    recipes = [SMALL_RECIPE | {"name": MARKUP}, SMALL_RECIPE | {"name": "plain"}]
    page = visit(evaluated(registry, recipes=recipes, protocol={"kind": "speakers"}))
    assert "3 folds" in page.text and f"{MARKUP} against plain" in page.text
    assert len(visit("/ui/jobs", state="succeeded").all("a", class_="name")) == 3


def test_a_running_training_shows_its_curves_without_the_calibration(visit, registry):
    add_ramps(registry)
    path = f"/ui/jobs/{(job_id := submit(registry))}"
    assert "Waiting for a worker" in visit(path).text
    lease, data = registry.queue.claim(job_id, "worker"), registry.datasets.snapshot("ramps")
    recipe = Recipe(**SMALL_RECIPE, calibration_folds=2)
    with lease.working():
        report = train(recipe, data, monitor=lease.monitor).report
        expected = sorted((entry.label, entry.objective) for entry in report.history)
        eventually(lambda: so_far(registry, job_id) == expected, "the curves")
    assert so_far(registry, job_id) == expected
    page = visit(path)
    assert [len(line["points"].split()) for line in page.all("polyline")] == [3, 3]
    assert page.all("button", **{"data-url": f"/v1/jobs/{job_id}/cancel"})


def so_far(registry, job_id):
    return sorted((e["label"], e["objective"]) for e in history_so_far(registry.database, job_id))


def test_a_timeline_job_lists_its_segments(visit, registry):
    front_end = Mfcc().resolved([16_000])
    model = random_model(labels=[MARKUP], dimension=front_end.dimension)
    registry.versions.register(
        "voice", replace(model, front_end=front_end), Card(origin="imported")
    )
    request = TimelineRequest(model="voice", name=f"{MARKUP}.wav")
    job = registry.jobs.submit_timeline(request, io.BytesIO(hum(110)))
    assert f"{MARKUP} 100.0%" in visit(finished(registry, job.id)).text
    assert f"Timeline of {MARKUP}.wav" in visit("/ui/jobs").text


def test_a_failed_job_tells_why(visit, registry):
    add_ramps(registry)
    job_id = submit(registry)
    with registry.queue.claim(job_id, "worker").working():
        raise InvalidInput(MARKUP)
    assert MARKUP in visit(f"/ui/jobs/{job_id}").text
    assert MARKUP in visit("/ui/jobs").text


def test_many_labels_give_a_picture_and_the_commonest_mistakes():
    counts = {f"{index}": {f"{index}": 5, "0": index} for index in range(100)}
    confusion = confusion_of(counts)
    assert confusion.picture.shape == (100, 100)
    assert confusion.mix_ups[:2] == [("99", "0", 99), ("98", "0", 98)]
