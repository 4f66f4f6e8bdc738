import pytest

from k8scerts import testing
from tests.support.http import Client


@pytest.fixture
def server(cluster):
    with testing.serve(cluster) as served:
        yield served


@pytest.fixture
def client(server):
    return Client(server)
