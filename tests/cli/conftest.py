import io
import json
import os
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path

import pytest
import yaml

from k8scerts import cli

COMMAND = shutil.which("k8scerts", path=Path(sys.executable).parent)


class Shell:
    """Runs the installed command in a folder of its own."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, name, *documents):
        """Each document is a model, a body, text or bytes."""
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"---\n".join(map(self.encode, documents)))
        return name

    @staticmethod
    def encode(document):
        if not isinstance(document, str | bytes):
            body = document.to_dict() if hasattr(document, "to_dict") else document
            document = yaml.safe_dump(json.loads(json.dumps(body)), sort_keys=False)
        return document.encode() if isinstance(document, str) else document

    def run(self, *arguments, env=None, **options):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "input": ""}
        done = subprocess.run(
            [COMMAND, *arguments],
            cwd=self.folder,
            env=os.environ | (env or {}),
            encoding="utf-8",
            **streams | options,
        )
        assert "Traceback" not in done.stderr
        return done

    def call(self, *arguments):
        """Like `run`, in this process. Starting another takes longer than most checks."""
        with chdir(self.folder), redirect_stdout(io.StringIO()) as stdout:
            code = cli.main(arguments)
        return subprocess.CompletedProcess(arguments, code, stdout.getvalue())

    def check(self, *arguments, **options):
        """The exit code, the problems and the totals."""
        run = self.run if options or "-" in arguments else self.call
        done = run("validate", "-ojson", "--now=2026-11-03T12:00:00Z", *arguments, **options)
        report = json.loads(done.stdout)
        return done.returncode, report["problems"], report["summary"]

    def problems(self, *documents, options=()):
        return self.check(self.write("in.yaml", *documents), *options)[1]


@pytest.fixture
def shell(tmp_path):
    return Shell(tmp_path)
