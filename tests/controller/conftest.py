"""A controller in this process, on an event loop in a thread, so that tests can stay plain."""

import asyncio
import threading
from contextlib import ExitStack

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
    from k8scerts.controller import Loop

    event_loop = asyncio.new_event_loop()
    thread = threading.Thread(target=event_loop.run_forever)
    thread.start()

    def wait_for(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, event_loop).result()

    def start(controller, user=testing.ADMIN, **options):
        usual = {"kubeconfig": server.kubeconfig(user), "listen": "127.0.0.1:0"}
        loop = Loop(controller, **usual | {"clock": lambda: server.cluster.now} | options)
        wait_for(loop.__aenter__())
        stack.callback(lambda: wait_for(loop.__aexit__()))
        return loop

    with ExitStack() as stack:
        stack.callback(event_loop.close)
        stack.callback(thread.join)
        stack.callback(event_loop.call_soon_threadsafe, event_loop.stop)
        stack.callback(lambda: wait_for(event_loop.shutdown_asyncgens()))
        yield start


@pytest.fixture
def get():
    return lambda loop, path: programs.get(loop.url + path)
