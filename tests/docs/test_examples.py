"""Every example in the README and the docs runs as it is written."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support import docs
from support.processes import COMMAND, PATIENCE, environment, serving

BIN = Path(COMMAND).parent
# curl must fail when the server refuses, and a page's variables carry over between its blocks.
STRICT = """set -euo pipefail
curl() { command curl --silent --show-error --fail-with-body --noproxy '*' "$@"; }
"""
NEXT = "--- the next example ---"
# These pages go on from the model that another page trained.
TRAINED = "trellis-hmm upload moods moods.zip; trellis-hmm train moods --split train"
BEFOREHAND = {"evaluation.md": TRAINED, "speakers.md": TRAINED}


def python_of(page):
    return "\n".join(text for language, text in docs.blocks(page) if language == "python")


def run(folder, address, program, script):
    variables = environment(url=address)
    variables["PATH"] = f"{BIN}:{variables['PATH']}"
    done = subprocess.run(
        [program, "-c", script.replace("127.0.0.1:8000", address)],
        cwd=folder,
        env=variables,
        capture_output=True,
        text=True,
        timeout=2 * PATIENCE,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def require_tools(script):
    if "jq " in script and not shutil.which("jq"):
        pytest.skip("install jq")
    if "curl " in script and "--json" not in subprocess.getoutput("curl --help all"):
        pytest.skip("install curl 7.82 or newer")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem != "README"))
        for page in docs.PAGES
        if python_of(page) or list(docs.commands(page))
    ],
)
def test_the_examples_on_a_page(page, tmp_path):
    steps = [(BEFOREHAND.get(page.name, ""), []), *docs.commands(page)]
    script = STRICT + f"\necho '{NEXT}'\n".join(command for command, _ in steps)
    require_tools(script.removeprefix(STRICT))
    if len(steps) == 1:
        run(tmp_path, "", BIN / "python", python_of(page))
        return
    docs.lay_out(tmp_path)
    with serving(tmp_path) as (_, api):
        address = f"127.0.0.1:{api.base_url.port}"
        outputs = run(tmp_path, address, "bash", script).split(NEXT)
        for (command, shown), output in zip(steps, outputs, strict=True):
            assert all(docs.shows(output, line) for line in shown), f"$ {command}\n{output}"
        run(tmp_path, address, BIN / "python", python_of(page))
        for job in api.call("GET", "/v1/jobs")["items"]:
            api.result(job["id"])


def test_shown_output_must_really_be_there():
    assert docs.shows("Trained  pens@1 in 2 s.", "Trained pens@1 in …")
    assert not docs.shows("Trained pens@2 in 2 s.", "Trained pens@1 in …")


@pytest.mark.parametrize("page", docs.PAGES, ids=lambda page: page.stem)
def test_only_what_cannot_run_here_is_exempt(page):
    for language, text in docs.blocks(page):
        assert language in ("bash", "console", "python", "json", "sh")
        if language == "sh":
            assert re.search(r"^make |docker compose|postgresql://|-m benchmarks", text, re.M), text
