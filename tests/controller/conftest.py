"""Controllers that run in this process."""

import pytest

from k8scerts import testing
from tests.support import programs

for _module in ("aiohttp", "prometheus_client"):
    try:
        __import__(_module)
    except ModuleNotFoundError:
        collect_ignore_glob = ["*"]


@pytest.fixture
def cluster(server):
    return server.cluster


@pytest.fixture
def ca(cluster):
    return testing.make_ca(now=cluster.now)


@pytest.fixture(autouse=True)
def whole_log(caplog):
    caplog.set_level("INFO", logger="k8scerts.controller")


@pytest.fixture
def start(server):
    """Start a `Loop` for the rest of the test."""
    from tests.support.controllers import running_loops

    with running_loops() as start_loop:

        def start(controller, user=testing.ADMIN, **options):
            usual = {"kubeconfig": server.kubeconfig(user), "clock": lambda: server.cluster.now}
            return start_loop(controller, **usual | options)

        yield start


@pytest.fixture
def get():
    return lambda loop, path: programs.get(loop.url + path)
