"""Commands to copy into a shell."""

import shlex

from trellis_hmm.core.model.model import UNLABELLED
from trellis_hmm.core.registry.models.records import VersionSummary

_INPUTS = {
    "audio": ["-F", "files=@clip.wav"],
    "frames": ["-F", "files=@frames.npy"],
    "symbols": ["--json", '{"sequences": [{"symbols": [0, 0, 0]}]}'],
}


def curl_command(base_url: str, version: VersionSummary, *, needs_key: bool) -> str:
    route = "recognize" if version.summary.speech else "classify"
    if version.summary.labels == [UNLABELLED]:
        route = "decode"
    url = f"{base_url.rstrip('/')}/v1/models/{version.model}/{route}"
    command = shlex.join(["curl", url, *_INPUTS[version.summary.input]])
    return f'{command} -H "Authorization: Bearer $TRELLIS_API_KEY"' if needs_key else command
