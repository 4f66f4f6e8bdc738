"""The examples as real processes, each with only the roles that it ships with."""

import os
import re
import shutil
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import ExitStack

import pytest

from k8scerts import apiserver, testing
from tests.support.examples import EXAMPLES, deployed
from tests.support.waiting import eventually


class Program:
    def __init__(self, process, log_file):
        self.process, self.log_file = process, log_file

    @property
    def log(self):
        return self.log_file.read_text()

    def logs(self, pattern):
        """Wait for it."""
        eventually(lambda: re.search(pattern, self.log) or self.process.poll() is not None)
        found = re.search(pattern, self.log)
        assert found, self.log
        return found

    def get(self, path):
        url = self.logs(r"health are at (\S+)\n")[1] + path
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, ""

    def is_ready(self):
        return self.get("/readyz")[0] == 200


@pytest.fixture
def start(server, tmp_path):
    """Start `python ARGUMENTS` as the service account of a file in deploy/.

    It runs in an empty folder, to which only the examples among the arguments are copied.
    """
    pytest.importorskip("kubernetes")
    programs = []

    def start(name, *arguments, roles=None, beside=(), **env):
        (folder := tmp_path / f"copy-{len(programs)}").mkdir()
        for file in EXAMPLES.glob("*.py"):
            if file.name in (*arguments, *beside):
                shutil.copy(file, folder)
        server.cluster.authorizer = apiserver.RBAC(deployed(name) if roles is None else roles)
        kubeconfig = server.kubeconfig_file(testing.service_account_user(name, name))
        env = os.environ | env | {"KUBECONFIG": str(kubeconfig)}
        log_file = tmp_path / f"{len(programs)}.log"
        with log_file.open("w") as log:
            command = [sys.executable, *arguments]
            process = subprocess.Popen(command, cwd=folder, env=env, stdout=log, stderr=log)
        stack.callback(process.wait)
        stack.callback(process.kill)
        programs.append(Program(process, log_file))
        return programs[-1]

    with ExitStack() as stack:
        yield start


@pytest.fixture
def cluster(server):
    return server.cluster
