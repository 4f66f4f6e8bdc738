import json

import pytest

from k8scerts import cli


@pytest.fixture
def inspect(shell, capsys, monkeypatch):
    """The exit code and the two streams."""
    monkeypatch.chdir(shell.folder)

    def run(*arguments):
        return cli.main(["inspect", *arguments]), *capsys.readouterr()

    return run


@pytest.fixture
def verdicts(inspect):
    def run(*arguments):
        shown = json.loads(inspect("-ojson", *arguments)[1])["objects"]
        found = [facts["verdict"] for facts in shown if "verdict" in facts]
        for verdict in found:
            verdict["codes"] = [problem["code"] for problem in verdict["problems"]]
        return found

    return run


@pytest.fixture
def verdict(shell, verdicts):
    """On the first of some documents."""
    return lambda *documents, flags=(): verdicts(shell.write("in.yaml", *documents), *flags)[0]
