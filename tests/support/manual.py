"""The programs in the manual."""

import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SERVICES, TUTORIAL = ROOT / "docs/services.md", ROOT / "docs/tutorial.md"
UNANNOTATED = "# mypy: allow-untyped-defs, allow-untyped-calls"


def blocks(text, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```$", text)


def recipes():
    """Each is a program of its own, after the page's first block."""
    start, *sections = SERVICES.read_text("utf-8").split("\n### ")
    (first,) = blocks(start, "python")
    return {text.partition("\n")[0]: first + blocks(text, "python")[0] for text in sections}


def programs():
    """By file name. The blocks of a page are one program, but for those of two pages."""
    found = {f"recipe_{number}.py": text for number, text in enumerate(recipes().values())}
    found |= {text.split()[1]: text for text in blocks(TUTORIAL.read_text("utf-8"), "python")}
    for page in set(PAGES) - {TUTORIAL, SERVICES}:
        if program := blocks(page.read_text("utf-8"), "python"):
            found[f"page_{page.stem.replace('-', '_')}.py"] = "\n".join(program)
    return found


if __name__ == "__main__":  # for mypy
    for name, text in programs().items():
        Path(sys.argv[1], name).write_text(f"{UNANNOTATED}\n{text}", "utf-8")
