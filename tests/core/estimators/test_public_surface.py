import subprocess
import sys

from trellis_hmm import core


def test_every_public_name_exists():
    assert all(getattr(core, name).__name__ == name for name in core.__all__)


def test_the_errors_and_the_client_load_without_numpy():
    code = "import sys, trellis_hmm.core, trellis_hmm.app.client; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
