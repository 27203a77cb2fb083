"""Upload transcribed sequences, train, recognise, align and count word errors."""

import re

import pytest
from praatio import textgrid
from support.processes import unique
from support.service_data import form, npy, ramps
from support.speech import FLAT, LEXICON, TIE, utterances
from typer.testing import CliRunner

from trellis_hmm.app.cli import cli

SPEECH = {"language_weight": 1, "insertion_penalty": 3}
TIED = {"name": "tied", "states": 2, "speech": SPEECH | {"lexicon": LEXICON}, "steps": [FLAT, TIE]}
SEQUENCES = [
    sequence | {"split": "test" if index < 20 else "train"}
    for index, sequence in enumerate(utterances(80)[0])
]


@pytest.fixture(scope="module")
def dataset(api):
    return api.dataset(SEQUENCES)


@pytest.fixture(scope="module")
def model(api, dataset):
    job = api.submit("trainings", name=unique("words"), dataset=dataset, split="train", recipe=TIED)
    return api.result(job)["model"]


def test_words_are_recognised_and_aligned(api, model, tmp_path):
    first, path = SEQUENCES[0], f"/v1/models/{model}"
    [heard] = api.call("POST", f"{path}/recognize", json={"sequences": [first]})["results"]
    [forced] = api.call("POST", f"{path}/align", json={"sequences": [first]})["results"]
    assert heard["words"] == first["transcript"].split()
    assert heard["segments"] == [word | {"confidence": None} for word in forced["segments"]]
    assert forced["states"][-1]["end"] == len(first["frames"])

    upload = {
        "files": form(("a.npy", npy(first["frames"]))),
        "data": {"transcript": first["transcript"]},
    }
    (tmp_path / "a").write_text(api.post(f"{path}/align?format=textgrid", **upload).text)
    grid = textgrid.openTextgrid(tmp_path / "a", includeEmptyIntervals=False)
    assert [entry.label for entry in grid.getTier("words").entries] == heard["words"]
    assert len(grid.getTier("phones").entries) == len("".join(heard["words"]))
    lines = api.post(f"{path}/align?format=mlf", **upload).text.splitlines()
    assert [line.split()[4] for line in lines if len(line.split()) == 5] == heard["words"]


def test_a_model_is_evaluated_and_shown(api, model, dataset):
    job = api.submit("evaluations", dataset=dataset, model=model, split="test")
    [result] = api.result(job)["results"]
    assert result["n_words"] == sum(
        len(sequence["transcript"].split()) for sequence in SEQUENCES[:20]
    )
    assert result["wer_interval"][0] <= result["wer"] < 0.1
    assert "Word error rate" in api.get(f"/ui/jobs/{job}").text
    assert "Triphones" in api.get(f"/ui/models/{model}").text
    name = model.partition("@")[0]
    for page in ["/", f"/ui/models/{name}/versions", f"/ui/compare?model={model}&model={model}"]:
        assert api.get(page).status_code == 200


def test_recipes_are_compared_by_matched_pairs(api, dataset):
    poor = {"preset": "connected", "states": 1, "steps": [FLAT | {"iterations": 1}]}
    job = api.submit(
        "evaluations", dataset=dataset, recipes=[TIED, poor], protocol={"kind": "split"}
    )
    [comparison] = api.result(job)["comparisons"]
    assert comparison["wer_difference"] < 0 and comparison["p_value"] < 0.01
    page = api.get(f"/ui/jobs/{job}").text
    assert "tied makes fewer errors" in page
    mistake = api.result(job)["results"][1]["misrecognized"][0]
    assert re.search(".*?".join(f">{cell}<" for cell in mistake.values()), page)


def test_the_commands_show_words_and_word_errors(api, model, dataset, tmp_path):
    def run(*words):
        options = ["--url", str(api.base_url), "--key", ""]
        return CliRunner().invoke(cli, [*words, *options], catch_exceptions=False).stdout

    (tmp_path / "a.npy").write_bytes(npy(SEQUENCES[0]["frames"]))
    assert SEQUENCES[0]["transcript"] in run("recognize", model, str(tmp_path / "a.npy"))
    assert "word error" in run("evaluate", dataset, "--model", model)


def test_questions_that_make_no_sense_are_refused(api, model, dataset, ramp_model):
    body = {"sequences": [{"frames": SEQUENCES[0]["frames"]}]}
    for route in ["score", "classify", "decode", "verify?claim=a"]:
        assert "use recognize" in api.problem("POST", f"/v1/models/{model}/{route}", 422, json=body)
    for path, message in [
        (f"{model}/align", "has no transcript"),
        (f"{ramp_model}/recognize", "knows no words"),
    ]:
        assert message in api.problem("POST", f"/v1/models/{path}", 422, json=body)
    evaluation = {"dataset": dataset, "model": model, "per_speaker": True}
    assert "a recogniser" in api.problem("POST", "/v1/evaluations", 422, json=evaluation)
    evaluation = {"dataset": api.dataset(ramps()), "model": ramp_model, "per_speaker": True}
    assert "needs a model with" in api.problem("POST", "/v1/evaluations", 422, json=evaluation)
    training = {"name": "never", "dataset": dataset, "recipe": "triphones"}
    assert "needs a lexicon" in api.problem("POST", "/v1/trainings", 422, json=training)
