import pickle

import numpy as np
import pytest
from support.audio import encode, speech
from support.speech import FLAT, LEXICON, TIE, examples, utterances
from support.training import STEPS, parameters, ramps, recipe, source_of

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.training_log import TrainingLog
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.formats.models.bundle import write_bundle
from trellis_hmm.core.registry.storage.blobs import Blobs
from trellis_hmm.core.training.train import train
from trellis_hmm.worker.parts import codec
from trellis_hmm.worker.parts.checkpoints import Checkpoint, CheckpointStore
from trellis_hmm.worker.parts.inputs import HeldInputs
from trellis_hmm.worker.parts.replay import Replay

LONG_STEPS = [
    {"method": "bw", "iterations": 6, "tolerance": 0},
    {"method": "split", "components": 5, "bic": 1},
    {"method": "boosting", "iterations": 6, "rounds": 2, "tolerance": 0},
    {"method": "bml", "components": 6, "bic": 1, "iterative": True},
    {"method": "ebw", "iterations": 6, "tolerance": 0, "held_out": 0.25},
]


class Killed(BaseException):
    pass


@pytest.fixture
def blobs(tmp_path):
    return Blobs(str(tmp_path))


def parts_in(blobs, seconds=0):
    return Replay(CheckpointStore(blobs, "job", seconds), HeldInputs())


def assert_same(training, other):
    np.testing.assert_array_equal(parameters(training.model), parameters(other.model))
    assert training.model.calibration == other.model.calibration
    assert training.recipe == other.recipe
    unclocked = {"exclude": {"seconds"}}
    assert training.report.model_dump(**unclocked) == other.report.model_dump(**unclocked)


@pytest.mark.parametrize("step", LONG_STEPS, ids=lambda step: step["method"])
def test_a_step_that_is_killed_after_every_iteration_still_gets_there(step, blobs, monkeypatch):
    labels = "ab" if step["method"] == "ebw" else "a"
    job = recipe(step), source_of(ramps(n=8, gap=0.3, labels=labels))
    calm, save, n_kills = train(*job), CheckpointStore.save_checkpoint, 0

    def save_and_die(store, place, checkpoint):
        known = store.find_checkpoint(place)
        save(store, place, checkpoint)
        if known is None or checkpoint.state[0][0] > known.state[0][0]:
            raise Killed

    monkeypatch.setattr(CheckpointStore, "save_checkpoint", save_and_die)
    for n_kills in range(20):  # noqa: B007
        try:
            resumed = train(*job, parts=parts_in(blobs))
            break
        except Killed:
            continue
    assert 2 <= n_kills <= 6
    assert_same(resumed, calm)


def test_finished_labels_steps_and_folds_are_not_trained_again(blobs, monkeypatch):
    data = ramps(n=6)
    data["a"].append(np.zeros((1, 2)))  # too short to reach the exit
    job = (
        recipe(
            "bw",
            "cmvn",
            "split",
            "shrink",
            "ebw",
            "viterbi",
            restarts=2,
            calibration_folds=2,
            exit=True,
        ),
        source_of(data),
    )

    def die_late(fraction, _stage):
        if fraction > 0.8:
            raise Killed

    with pytest.raises(Killed):
        train(*job, monitor=Monitor(die_late), parts=parts_in(blobs))
    calm = train(*job)
    assert_same(train(*job, parts=parts_in(blobs)), calm)
    monkeypatch.delattr(TrainingLog, "record")
    assert_same(train(*job, parts=parts_in(blobs)), calm)


def test_a_recogniser_resumes_after_every_step_that_changes_its_features(blobs, monkeypatch):
    once, fmllr = FLAT | {"iterations": 1}, {"method": "fmllr"}
    steps = [STEPS["cmvn"], FLAT | {"iterations": 4}, TIE, STEPS["lda"], STEPS["mllt"], fmllr, once]
    steps += [fmllr, {"method": "tune", "share": 0.5}, STEPS["ebw"], once]
    sequences = [each | {"speaker": str(i % 5)} for i, each in enumerate(utterances(110)[0])]
    job = recipe(*steps, states=2, speech={"lexicon": LEXICON}), InMemorySource(examples(sequences))
    calm, stages = train(*job), set()

    def die_on_a_new_step(_fraction, stage):
        if stage in ("lda", "mllt", "fmllr", "tune", "ebw") and stage not in stages:
            stages.add(stage)
            raise Killed

    for _ in range(5):
        with pytest.raises(Killed):
            train(*job, monitor=Monitor(die_on_a_new_step), parts=parts_in(blobs))
    resumed = train(*job, parts=parts_in(blobs))
    monkeypatch.delattr(TrainingLog, "record")
    assert "tune" in {entry.step for entry in calm.report.history}
    for training in (resumed, train(*job, parts=parts_in(blobs))):
        assert_same(training, calm)
        assert write_bundle(training.model, {}) == write_bundle(calm.model, {})


@pytest.mark.parametrize("preset", ["emotion", "speaker"])
def test_front_ends_back_ends_and_backgrounds_can_be_kept(preset, blobs):
    clips = InMemorySource(
        Example(
            Description(f"{pitch}-{i}", str(pitch)),
            AudioFile(encode(speech(pitch=pitch, seed=i)), 16000, 1.0),
        )
        for pitch in (110, 200)
        for i in range(4)
    )
    first, recalled = (train(preset, clips, parts=parts_in(blobs)) for _ in range(2))
    assert_same(recalled, first)
    assert codec.encode(recalled.model) == codec.encode(first.model)


def test_a_short_job_stores_nothing(blobs, tmp_path):
    train(recipe("bw"), source_of(ramps()), parts=parts_in(blobs, seconds=3600))
    assert list(tmp_path.iterdir()) == []


def test_a_half_written_checkpoint_gives_way_to_the_one_before(blobs, tmp_path):
    store = CheckpointStore(blobs, "job", 0)
    for serial in (1, 2, 3):
        store.save_checkpoint(("step",), Checkpoint(serial, np.arange(serial)))
    [latest] = tmp_path.rglob("*.checkpoint1")
    latest.write_bytes(latest.read_bytes()[:-1])
    assert store.find_checkpoint(("step",)).state.tolist() == [0, 1]


def test_training_goes_on_when_checkpoints_cannot_be_written(blobs, tmp_path, caplog):
    (tmp_path / "jobs").write_text("in the way")
    job = recipe("bw"), source_of(ramps())
    parts = Replay(CheckpointStore(blobs, "job", 0, is_empty=True), HeldInputs())
    assert_same(train(*job, parts=parts), train(*job))
    assert "goes on without a checkpoint" in caplog.text


def test_the_codec_keeps_types_and_reads_only_its_own_format(monkeypatch):
    value = (
        np.float32(0.1),
        {"a": [2**100, -np.inf, None]},
        recipe("bw"),
        TrainingLog("a", "bw", 0),
    )
    again = codec.decode(codec.encode(value))
    assert again == value
    assert (type(again[0]), again[2].model_fields_set) == (np.float32, {"states", "steps"})

    foreign = [pickle.dumps(value), b"", codec.encode(Checkpoint(1, None))]
    with monkeypatch.context() as patch:
        patch.setattr(codec, "_FORMAT", b"trellis-part 0\n")
        foreign.append(codec.encode(value))
    for content in foreign:
        with pytest.raises(codec.Unreadable):
            codec.decode(content)
