"""The pytest plugin.

pytest imports it at every start, so it stands outside the package and imports that only for a
test that asks for the fixture.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from k8scerts.testing import Server


@pytest.fixture
def k8scerts_server() -> Iterator["Server"]:
    """A new cluster behind HTTPS, with the real clock, RBAC and the built-in controllers."""
    from datetime import UTC, datetime

    from k8scerts import apiserver, testing

    rbac = apiserver.RBAC(apiserver.bootstrap_policy())
    cluster = testing.Cluster(now=datetime.now(UTC), authorizer=rbac)
    with testing.serve(cluster, real_time=True, controllers=True) as server:
        yield server
