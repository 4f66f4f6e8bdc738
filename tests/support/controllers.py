"""What the tests of `k8scerts.controller` share."""

import re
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
