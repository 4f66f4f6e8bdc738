"""What the tests of `k8scerts.controller` share."""

import asyncio
import re
import threading
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import partial

from k8scerts import controller, policy
from tests.support import programs
from tests.support.examples import EXAMPLES, current
from tests.support.waiting import eventually

CSRController = partial(controller.CSRController, max_lifetime=timedelta(days=1))
POLICY = (EXAMPLES / "policy.yaml").read_text()
RULES = policy.from_yaml(POLICY)


def is_issued(cluster, *requests):
    return eventually(lambda: all(current(cluster, request).is_issued for request in requests))


def metrics(loop):
    """Return our metrics by their names, less `k8scerts_`."""
    found = re.findall(r"(?m)^k8scerts_(\S+) (\S+)$", programs.get(f"{loop.url}/metrics")[1])
    return {name: float(value) for name, value in found}


def errors(loop):
    return {name: value for name, value in metrics(loop).items() if name.startswith("errors_total")}


def replace(file, content):
    """In one step, as a kubelet does."""
    draft = file.with_suffix(".part")
    draft.write_bytes(content.encode() if isinstance(content, str) else content)
    draft.replace(file)
    return file


@contextmanager
def running_loops():
    """Give a function that starts a `Loop`. Each runs in a thread, so that tests can stay plain."""
    event_loop = asyncio.new_event_loop()
    thread = threading.Thread(target=event_loop.run_forever)
    thread.start()

    def wait_for(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, event_loop).result()

    def start(own, **options):
        loop = controller.Loop(own, **{"listen": "127.0.0.1:0"} | options)
        wait_for(loop.__aenter__())
        stack.callback(lambda: wait_for(loop.__aexit__()))
        return loop

    with ExitStack() as stack:
        stack.callback(event_loop.close)
        stack.callback(thread.join)
        stack.callback(event_loop.call_soon_threadsafe, event_loop.stop)
        stack.callback(lambda: wait_for(event_loop.shutdown_asyncgens()))
        yield start
