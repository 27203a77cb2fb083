"""Commands to copy into a shell."""

import json
import shlex

from trellis_hmm.core.model.model import UNLABELLED, Summary
from trellis_hmm.core.registry.models.records import VersionSummary


def curl_command(base_url: str, version: VersionSummary, *, needs_key: bool) -> str:
    route = "recognize" if version.summary.speech else "classify"
    if version.summary.labels == [UNLABELLED]:
        route = "decode"
    url = f"{base_url.rstrip('/')}/v1/models/{version.model}/{route}"
    command = shlex.join(["curl", url, *_input(version.summary)])
    return f'{command} -H "Authorization: Bearer $TRELLIS_API_KEY"' if needs_key else command


def _input(summary: Summary) -> list[str]:
    if summary.input == "symbols":
        symbols = summary.alphabet[:3] if summary.alphabet else [0, 0, 0]
        return ["--json", json.dumps({"sequences": [{"symbols": symbols}]})]
    return ["-F", "files=@clip.wav" if summary.input == "audio" else "files=@frames.npy"]
