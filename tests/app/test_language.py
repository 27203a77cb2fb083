"""Lexicons and language models as files, through the API, the client and the command line."""

import gzip
import json

import pytest
from support.processes import unique
from support.service_data import form
from support.speech import FLAT, LEXICON, utterances
from typer.testing import CliRunner

from trellis_hmm.app.cli import cli
from trellis_hmm.app.client import Client

ARPA = "\\data\\\nngram 1=3\n\\1-grams:\n-0.5 ab\n-0.5 da\n-0.5 </s>\n\\end\\\n"
RECIPE = {"states": 2, "steps": [FLAT | {"iterations": 2}]}


@pytest.fixture(scope="module")
def dataset(api):
    splits = ["test"] * 5 + ["train"] * 25
    sequences = zip(utterances(30)[0], splits, strict=True)
    return api.dataset([sequence | {"split": split} for sequence, split in sequences])


def test_a_file_is_stored_shown_and_deleted(api):
    path = f"/v1/lexicons/{unique('words')}"
    stored = api.call("POST", path, 201, files=form(("a.gz", gzip.compress(LEXICON.encode()))))
    assert (stored["n_words"], stored["phones"], stored.pop("warnings")) == (4, list("abcd"), [])
    assert api.call("GET", path) == stored == api.call("GET", "/v1/lexicons")["items"][0]
    assert api.get(f"{path}/text").text == LEXICON
    assert "line 1: 'x' has no phones" in api.problem("POST", path, 422, content=b"x\n")
    api.call("DELETE", path, 204)
    assert "there is no lexicon" in api.problem("GET", path, 404)


def test_a_name_gives_the_model_that_the_text_gives_and_is_not_echoed(api, dataset):
    name, texts = unique("words"), {"lexicon": LEXICON, "language_model": ARPA}
    refs = {
        kind: api.call("POST", f"/v1/{kind.replace('_', '-')}s/{name}", 201, content=text)["ref"]
        for kind, text in texts.items()
    }
    by_name, by_text = (RECIPE | {"speech": s} for s in (dict.fromkeys(texts, name), texts))
    jobs = [api.submit("trainings", name=name, dataset=dataset, recipe=by_name)]
    jobs += [api.submit("trainings", name=name, dataset=dataset, recipe=by_text)]
    protocol = {"kind": "split"}
    test = api.submit("evaluations", dataset=dataset, recipes=[by_name, by_text], protocol=protocol)
    api.call("POST", f"/v1/lexicons/{name}", 201, content="other o\n")  # while the jobs wait

    cards = [api.call("GET", f"/v1/models/{api.result(job)['model']}") for job in jobs]
    assert cards[0]["summary"] == cards[1]["summary"]
    speech = {"units": "phones", "n_words": 2, "order": 1, "speaker_adapted": False}
    assert cards[0]["summary"]["speech"] == speech
    assert cards[0]["recipe"]["speech"] == cards[1]["recipe"]["speech"] | refs
    assert f"<dd>{refs['lexicon']}</dd>" in api.get(f"/ui/models/{cards[0]['model']}").text
    named, spelt = api.result(test)["results"]
    assert named["misrecognized"] == spelt["misrecognized"]
    assert named["expanded"]["speech"] == spelt["expanded"]["speech"] | refs
    assert "CAD" not in json.dumps([api.job(jobs[0]), cards[0], named])


def test_the_command_line_takes_a_file_or_a_name(api, dataset, tmp_path):
    def run(*words):
        options = ["--url", str(api.base_url), "--key", ""]
        return CliRunner().invoke(cli, [*map(str, words), *options], catch_exceptions=False)

    name = unique("words")
    (lexicon := tmp_path / f"{name}.dict").write_text(LEXICON, "utf-16")
    (arpa := tmp_path / f"{name}.arpa.gz").write_bytes(gzip.compress(ARPA.encode()))
    assert "2 words, order 1" in run("language-models", "--upload", arpa).stdout
    files = ["--lexicon", lexicon, "--language-model", name]
    done = run("train", dataset, "-r", json.dumps(RECIPE), *files, "--json")
    assert "4 words, 4 phones" in done.stderr
    speech = api.call("GET", f"/v1/models/{json.loads(done.stdout)['model']}")["recipe"]["speech"]
    assert speech["lexicon"] in run("lexicons").stdout
    assert speech["language_model"] in run("language-models", name).stdout
    assert "word error" in run("evaluate", dataset, "-r", json.dumps(RECIPE), *files).stdout
    assert run("lexicons", name, "--delete").exit_code == 0
    assert "neither a file here nor" in run("train", dataset, "--lexicon", name).stderr


def test_a_lexicon_makes_connected_the_clients_default(api, dataset, tmp_path):
    (path := tmp_path / "my words.dict").write_text(LEXICON)
    with Client(str(api.base_url), "") as client:
        job = client.cancel(client.train(dataset, lexicon=path))
        [ref] = [file["ref"] for file in client.lexicons() if file["name"] == "my-words"]
    assert job["request"]["recipe"] == {"preset": "connected", "speech": {"lexicon": ref}}
