"""Jobs that can be spread, and what they must come to."""

from contextlib import closing, contextmanager
from functools import partial

import numpy as np
from sqlalchemy import select
from support.processes import eventually
from support.registries import example, submit
from support.service_data import ramps
from support.training import parameters

from trellis_hmm.core.evaluation.evaluate import evaluate_recipes
from trellis_hmm.core.registry.jobs.requests import EvaluationRequest, TrainingRequest
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.core.registry.storage.tables import PartRow
from trellis_hmm.core.training.train import train
from trellis_hmm.worker.broker import Broker
from trellis_hmm.worker.sweeper import Sweeper

ROUNDING = 1e-5  # The kernels may sum a batch in single precision, and shards move the batches.


@contextmanager
def opened(folder, database_url=None, broker_url=None):
    """The registry that a command in `folder` uses, and a way to wake its workers."""
    urls = {"database_url": database_url, "broker_url": broker_url, "storage_url": None}
    settings = Settings(data_dir=folder / "trellis-data", queue="trellis", **urls)
    with closing(Registry(settings)) as registry:
        registry.prepare()
        broker = Broker(settings)
        broker.prepare()
        yield registry, broker


def sweep(registry, broker):
    for chore in Sweeper(registry, broker).chores:
        chore()


def await_end(registry, *job_ids):
    for job_id in job_ids:
        eventually(partial(registry.queue.has_ended, job_id), "the job to end")


def baum_welch(iterations, **keys):
    return {
        "states": 3,
        "steps": [{"method": "bw", "iterations": iterations, "tolerance": 0}],
    } | keys


def submit_one_model(registry, recipe, length=20):
    """A single label, which can only be spread as shards."""
    registry.datasets.create("unlabelled")
    sequences = [example(sequence["frames"]) for sequence in ramps(length=length)]
    registry.sequences.add("unlabelled", sequences)
    return submit(registry, name="one", dataset="unlabelled", recipe=recipe)


def submit_comparison(registry):
    recipes, protocol = [baum_welch(3), "bml"], {"kind": "speakers", "folds": 3}
    request = EvaluationRequest(dataset="ramps", recipes=recipes, protocol=protocol)
    return registry.jobs.submit_evaluation(request).id


def parts_of(registry, job_id):
    with registry.database.reading() as session:
        return session.scalars(select(PartRow).filter_by(job_id=job_id)).all()


def assert_as_in_the_library(registry, job_id, tolerance=0):
    job = registry.jobs.get(job_id)
    assert job.state == "succeeded", job
    data = registry.datasets.snapshot(job.request["dataset"])
    if job.kind == "evaluation":
        request = EvaluationRequest(**job.request)
        expected = evaluate_recipes(request.recipes, request.protocol, data).model_dump(mode="json")
        for result in expected["results"] + job.result["results"]:
            del result["training_seconds"]
        assert job.result == expected
        return
    expected = train(TrainingRequest(**job.request).recipe, data)
    model = registry.versions.load(job.result["model"]).model
    close = {"rtol": tolerance, "atol": tolerance}
    np.testing.assert_allclose(parameters(model), parameters(expected.model), **close)
    objectives = [entry["objective"] for entry in job.result["history"]]
    np.testing.assert_allclose(objectives, [e.objective for e in expected.report.history], **close)
    assert model.calibration == expected.model.calibration
