import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from k8scerts import lint

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
README = PAGES[0].read_text("utf-8")


def blocks(text, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```$", text)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_every_python_block_runs(page):
    """The blocks of a page are one program, and carry their own assertions."""
    program = blocks(page.read_text("utf-8"), "python")
    assert len(program) == page.read_text("utf-8").count("```py")
    exec(compile("\n".join(program), page.name, "exec"), {"__name__": page.stem})


def test_the_readme_shows_real_output():
    (session,) = blocks(README, "console")
    command, _, output = session.removeprefix("$ ").partition("\n")
    done = subprocess.run(
        [sys.executable, "-m", *shlex.split(command)], cwd=ROOT, capture_output=True, text=True
    )
    assert done.stdout == output


def test_ci_runs_the_readmes_test_command():
    assert blocks(README, "sh")[1] in (ROOT / ".ci/run").read_text()


def test_the_quick_start_ends_in_a_certificate(tmp_path):
    output = subprocess.check_output(
        [sys.executable, ROOT / "examples/quickstart.py"], cwd=tmp_path, text=True
    )
    assert "(Approved,Issued)" in output
    assert output.endswith("-----END CERTIFICATE-----\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]


def test_every_warning_has_its_entry():
    section = (ROOT / "docs/command.md").read_text("utf-8").split("## Warnings")[1]
    assert set(re.findall(r"(?m)^\| `([a-z-]+)` \|", section)) == set(lint.Code)
