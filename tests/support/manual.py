"""The programs in the manual."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
SERVICES = ROOT / "docs/services.md"


def blocks(text, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```$", text)


def recipes():
    """Each is a program of its own, after the page's first block."""
    start, *sections = SERVICES.read_text("utf-8").split("\n### ")
    (first,) = blocks(start, "python")
    return {one.partition("\n")[0]: first + blocks(one, "python")[0] for one in sections}
