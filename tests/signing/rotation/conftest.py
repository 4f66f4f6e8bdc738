import pytest

from tests.support.objects import DAY, NOW
from tests.support.rotation import new_ca, settle


@pytest.fixture
def old(cluster):
    ca = new_ca(NOW)
    settle(cluster, ca)
    cluster.advance(DAY)
    return ca
