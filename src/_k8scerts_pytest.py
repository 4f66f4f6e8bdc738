"""The pytest plugin, which has the fixture `k8scerts_server`.

pytest imports this module at every start. So it is outside the package, and imports the package
only when a test asks for the fixture.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from k8scerts.testing import Server


@pytest.fixture
def k8scerts_server() -> Iterator["Server"]:
    """Serve a new test cluster over HTTPS on loopback, for the length of one test.

    The cluster follows the real clock, has RBAC with the default roles, and runs the built-in
    controllers. The value is a `k8scerts.testing.Server`.
    """
    from datetime import UTC, datetime

    from k8scerts import apiserver, testing

    rbac = apiserver.RBAC(apiserver.bootstrap_policy())
    cluster = testing.Cluster(now=datetime.now(UTC), authorizer=rbac)
    with testing.serve(cluster, real_time=True, controllers=True) as server:
        yield server
