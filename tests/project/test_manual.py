import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from k8scerts import cli, lint
from k8scerts.validation._releases import Change
from tests.support.manual import PAGES, ROOT, SERVICES, TUTORIAL, blocks

PROGRAMS = [page for page in PAGES if page not in (TUTORIAL, SERVICES)]
README = PAGES[0].read_text("utf-8")


@pytest.mark.parametrize(
    "page",
    [page for page in PROGRAMS if "```python" in page.read_text("utf-8")],
    ids=lambda page: page.name,
)
def test_every_python_block_runs(page, request):
    """The blocks of a page are one program, and carry their own assertions."""
    program, names = blocks(page.read_text("utf-8"), "python"), {"__name__": page.stem}
    assert len(program) == page.read_text("utf-8").count("```py")
    if re.search(r"import (kubernetes|controller)", "".join(program)):
        pytest.importorskip("kubernetes")
    if "import hvac" in "".join(program):
        pytest.importorskip("hvac")
    exec(compile("\n".join(program), page.name, "exec"), names)
    for test in (value for name, value in names.items() if name.startswith("test_")):
        test(request.getfixturevalue("k8scerts_server"))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("", "", "2 passed"),
        ("- sign\n", "- approve\n", "1 failed, 1 passed"),
        ("labelSelector: {}\n", "\n", "[empty-selection]"),
    ],
)
def test_the_tutorial_goes_as_it_says(tmp_path, old, new, expected):
    pytest.importorskip("kubernetes")
    text = TUTORIAL.read_text("utf-8")
    for file in (*blocks(text, "yaml"), *blocks(text, "python")):
        (tmp_path / file.split()[1]).write_text(file)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    output = ""
    for command in "".join(blocks(text, "sh")[1:]).splitlines():  # The first block installs.
        options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "text": True}
        done = subprocess.run(command, shell=True, capture_output=True, **options)
        assert old or done.returncode == 0, done.stdout + done.stderr
        output += done.stdout
        for file in tmp_path.glob("*.yaml"):
            file.write_text(file.read_text().replace(old, new))
    assert expected in output


def test_the_table_of_rules_by_release_is_the_one_in_the_code():
    text = (ROOT / "docs/kubernetes.md").read_text("utf-8")
    table = text.partition("### Rules that follow the release")[2].partition("\n#")[0]
    rows = re.findall(r"(?m)^\| 1\.(\d+) \| (.*) \|$", table)
    assert rows == [(str(change.since), change.text) for change in Change]


def test_each_point_on_security_names_tests_that_exist():
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    _, *points = (ROOT / "docs/security.md").read_text("utf-8").split("\n- ")
    for point in points:
        names = re.findall(r"test_\w+", point)
        assert names, point
        assert [name for name in names if f"def {name}(" not in tests] == []


def test_the_settings_that_are_shown_are_read(tmp_path):
    (settings,) = blocks((ROOT / "docs/command.md").read_text("utf-8"), "toml")
    (file := tmp_path / "k8scerts.toml").write_text(settings)
    assert cli.main(["validate", "--config", str(file), str(ROOT / "examples/policy.yaml")]) == 0


def test_the_readme_shows_real_output():
    (session,) = blocks(README, "console")
    command, _, output = session.removeprefix("$ ").partition("\n")
    done = subprocess.run(
        [sys.executable, "-m", *shlex.split(command)], cwd=ROOT, capture_output=True, text=True
    )
    assert done.stdout == output


def test_ci_runs_the_readmes_test_command():
    assert blocks(README, "sh")[1].strip() in (ROOT / ".ci/run").read_text()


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
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_architecture_names_every_package_and_folder_and_no_other():
    layout = (ROOT / "docs/architecture.md").read_text("utf-8").split("\n## ")[1]
    named = set()
    for packages, folders in re.findall(r"(?m)^\| (`.*?) \|.*\|(.*)\|$", layout):
        for package in re.findall(r"`(\w+)`", packages):
            named.add(package)
            named.update(f"{package}/{folder}" for folder in re.findall(r"`(\w+)/`", folders))
    source = ROOT / "src/k8scerts"
    folders = {path.parent.relative_to(source).as_posix() for path in source.glob("*/**/*.py")}
    modules = {path.stem for path in source.glob("*.py")} - {"__init__", "__main__"}
    assert named == folders | modules


def test_every_warning_has_its_entry():
    section = (ROOT / "docs/command.md").read_text("utf-8").split("## Warnings")[1]
    assert set(re.findall(r"(?m)^\| `([a-z-]+)` \|", section)) == set(lint.Code)
