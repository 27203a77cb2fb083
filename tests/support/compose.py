"""The commands and settings that the Docker files give each service."""

import json
import re
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]


def compose_services():
    return yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def dockerfile_command(instruction):
    """The last such instruction that is written as a list."""
    text = (ROOT / "Dockerfile").read_text()
    return json.loads(re.findall(rf"^{instruction} (\[.*\])$", text, re.MULTILINE)[-1])


def container_settings(service):
    """As `support.processes` takes them: `TRELLIS_DATA_DIR` is `data_dir`."""
    variables = dict(re.findall(r"(TRELLIS_\w+)=(\S+)", (ROOT / "Dockerfile").read_text()))
    variables |= service["environment"]
    return {name.removeprefix("TRELLIS_").lower(): value for name, value in variables.items()}
