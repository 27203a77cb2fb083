"""JSON from a file, within the limits on size and nesting."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput

_STRING = re.compile(rb'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_DEPTH_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))


def parse_json(text: str, where: str, limits: Limits, first_line: int = 1) -> Any:
    """A key that appears twice in an object is refused, since one value would be lost."""
    limits.check("json_bytes", len(text), where)
    steps = _STRING.sub(b"", text.encode()).translate(_DEPTH_STEPS, _NOT_BRACKETS)
    depths = np.frombuffer(steps, np.int8).cumsum(dtype=np.int32)
    limits.check("nesting", int(depths.max(initial=0)), where)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        line = first_line + error.lineno - 1
        raise InvalidInput(
            f"{where}, line {line}, column {error.colno} is not valid JSON: {error.msg}"
        ) from None
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"{where}, in the JSON from line {first_line}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the key {quote(key)} appears twice")
    return members
