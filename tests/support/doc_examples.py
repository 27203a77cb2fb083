"""Runs the Python examples in the docs."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def run_examples(page):
    """Run a page's examples in order, and return the names that they leave."""
    examples = re.findall(r"^```python\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.S | re.M)
    names = {}
    for example in examples:
        exec(compile(example, page, "exec"), names)
    return names
