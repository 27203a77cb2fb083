import subprocess
import sys

import pytest
from support.doc_examples import DOCS, run_examples

from trellis_hmm import core


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", ["library.md", "from-hmmlearn.md"])
def test_the_examples_in_the_docs_work(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    classifier = run_examples(page)["classifier"]
    [bundle] = tmp_path.glob("*.trellis")
    assert core.HMMClassifier.load(bundle).classes_.tolist() == classifier.classes_.tolist()


def test_every_public_name_exists_and_is_documented():
    page = (DOCS / "library.md").read_text("utf-8")
    for name in [*core.__all__, *core.HMMClassifier().get_params()]:
        assert f"`{name}`" in page
    assert all(getattr(core, name).__name__ == name for name in core.__all__)


def test_the_errors_and_the_client_load_without_numpy():
    code = "import sys, trellis_hmm.core, trellis_hmm.app.client; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
