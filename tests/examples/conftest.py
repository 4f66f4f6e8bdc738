"""The examples as real processes, each with only the roles that it ships with."""

import os
import shutil
import sys
from contextlib import ExitStack

import pytest

from k8scerts import apiserver, testing
from tests.support.examples import EXAMPLES, deployed
from tests.support.programs import Program


@pytest.fixture
def start(server, tmp_path):
    """Start `python ARGUMENTS` as the service account of a file in deploy/.

    It runs in an empty folder, to which only the examples among the arguments are copied.
    """
    pytest.importorskip("aiohttp")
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
        program = Program([sys.executable, *arguments], log_file, cwd=folder, env=env)
        programs.append(stack.enter_context(program))
        return program

    with ExitStack() as stack:
        yield start


@pytest.fixture
def cluster(server):
    return server.cluster
