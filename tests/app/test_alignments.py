"""Align a data set as a job, ask for files, and add words: by the API, client and commands."""

import contextlib
import csv
import io
from zipfile import ZipFile

import numpy as np
import pytest
from praatio import textgrid
from support.processes import unique
from support.service_data import npy
from support.speech import FLAT, LEXICON, TIE, utterances
from typer.testing import CliRunner

from trellis_hmm.app.cli import cli
from trellis_hmm.app.client import Client

SPEECH = {"language_weight": 1, "insertion_penalty": 3, "lexicon": LEXICON}
SEQUENCES = utterances(60)[0]
DBD = {"sequences": [{"frames": (5 * np.eye(4)[[3, 1, 3]].repeat(6, axis=0)).tolist()}]}


@pytest.fixture(scope="module")
def model(api):
    recipe = {"states": 2, "speech": SPEECH, "steps": [FLAT, TIE]}
    job = api.submit("trainings", name=unique("w"), dataset=api.dataset(SEQUENCES), recipe=recipe)
    return api.result(job)["model"]


def run(api, *words):
    return CliRunner().invoke(cli, [*map(str, words), "--url", str(api.base_url), "--key", ""])


def words_in(path):
    return [e.label for e in textgrid.openTextgrid(str(path), False).getTier("words").entries]


def test_a_job_ranks_every_sequence_and_zips_its_textgrids(api, model, tmp_path):
    right = [each | {"id": f"anna/{n}.npy", "speaker": "anna"} for n, each in enumerate(SEQUENCES)]
    frames = DBD["sequences"][0]["frames"]
    odd = [
        {"id": "../<b>wrong", "frames": frames, "transcript": "cad"},
        {"id": "mute", "frames": frames},
        {"id": "brief", "frames": frames[:2], "transcript": "ab ab"},
        right[0] | {"id": "Anna/0.npy", "speaker": "bo"},
        {
            "id": "new",
            "frames": frames + right[1]["frames"],
            "transcript": "Zed, " + right[1]["transcript"],
        },
    ]
    job = api.submit("alignments", model=model, dataset=api.dataset(right[:9] + odd))
    result = api.result(job)
    assert [each["id"] for each in result["sequences"][:3]] == ["mute", "brief", "../<b>wrong"]
    fits = [each["fit"] for each in result["sequences"]]
    assert fits == sorted(fits) and len(fits) == 14 and fits[2] < 0.1 and fits[3] > 0.5
    assert (result["n_aligned"], result["unknown_words"]) == (12, {"zed": 1})
    assert "fits poorly in 1 sequence" in result["warnings"][1]

    with ZipFile(io.BytesIO(api.get(f"/v1/jobs/{job}/files").content)) as zipped:
        assert set(zipped.namelist()) == {each["file"] for each in result["sequences"][2:]}
        assert {"_/_b_wrong.TextGrid", "Anna/0-2.TextGrid"} < set(zipped.namelist())
        assert (
            words_in(zipped.extract("anna/3.TextGrid", tmp_path)) == right[3]["transcript"].split()
        )
    page = api.get(f"/ui/jobs/{job}").text
    assert "&lt;b&gt;wrong" in page and f"/v1/jobs/{job}/files" in page
    assert "Align " in api.get("/ui/jobs").text
    assert "aligned 12 of 14" in run(api, "jobs", job).stdout


def test_an_alignment_that_makes_no_sense_is_refused(api, model, ramp_model):
    bare = api.dataset(DBD["sequences"])
    for ref, message in [(model, "no sequence has a transcript"), (ramp_model, "knows no words")]:
        body = {"model": ref, "dataset": bare}
        assert message in api.problem("POST", "/v1/alignments", 422, json=body)
    [training, *_] = api.call("GET", "/v1/jobs?kind=training")["items"]
    assert "has no files" in api.problem("GET", f"/v1/jobs/{training['id']}/files", 404)


def test_one_command_takes_a_folder_to_textgrids(api, model, tmp_path):
    (folder := tmp_path / "in" / "anna").mkdir(parents=True)
    for n, sequence in enumerate(SEQUENCES[:3]):
        (folder / f"{n}.npy").write_bytes(npy(sequence["frames"]))
        (folder / f"{n}.lab").write_text(sequence["transcript"].title() + ".")
    command = "textgrids", folder.parent, tmp_path / "out", "--model", model
    assert run(api, *command).exit_code == 0
    assert words_in(tmp_path / "out/anna/2.TextGrid") == SEQUENCES[2]["transcript"].title().split()
    assert "textgrids-" not in api.get("/v1/datasets").text
    assert "--overwrite" in run(api, *command).output
    assert run(api, *command, "--overwrite").exit_code == 0


@pytest.mark.parametrize("format", ["csv", "ctm", "mlf", "textgrid"])
def test_the_api_the_client_and_the_command_give_the_same_file(api, model, tmp_path, format):
    (path := tmp_path / "a b.npy").write_bytes(npy(SEQUENCES[0]["frames"]))
    said = SEQUENCES[0]["transcript"]
    form = {"files": {"files": (path.name, path.read_bytes())}, "data": {"transcript": said}}
    text = api.post(f"/v1/models/{model}/align?format={format}", **form).content.decode()
    with Client(str(api.base_url)) as client, contextlib.chdir(tmp_path):
        assert client.align(model, path.name, transcript=said, format=format) == text
        run(api, "align", model, path.name, "--transcript", said, "--format", format, "-o", "out")
    assert (tmp_path / "out").read_bytes() == text.encode()
    if format == "csv":
        assert [row["word"] for row in csv.DictReader(io.StringIO(text))] == said.split()
    if format == "ctm":
        lines = [line.split() for line in text.splitlines()]
        assert [(n, c, word) for n, c, _, _, word, _ in lines] == [
            ("a_b", "1", w) for w in said.split()
        ]


def test_words_are_added_without_a_data_set(api, model, tmp_path):
    def heard(ref, body):
        return [
            r["words"]
            for r in api.call("POST", f"/v1/models/{ref}/recognize", json=body)["results"]
        ]

    (tmp_path / "more.dict").write_text("dbd d b1 d\nAB a b b\nxyz x b\n")
    done = run(api, "add-words", model, tmp_path / "more.dict", "--name", name := unique("more"))
    assert f"Registered {name}@1" in done.output and "not trained ('x'): 'xyz'" in done.output
    assert heard(name, DBD) == [["dbd"]] != heard(model, DBD)
    assert heard(name, {"sequences": SEQUENCES[:9]}) == heard(model, {"sequences": SEQUENCES[:9]})
    with Client(str(api.base_url)) as client:
        assert client.add_words(name, "dab d a b")["model"] == f"{name}@2"
    refusal = api.problem("POST", f"/v1/models/{name}/words", 422, json={"lexicon": "x y"})
    assert "the model has a b c d" in refusal
