from datetime import UTC, datetime

import pytest
from hypothesis import HealthCheck, settings

from k8scerts import testing
from tests.support.objects import NOW
from tests.support.programs import need

# Seeded, so that a run can be repeated, and with no deadline, so that load cannot fail it.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=10_000)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--upstream-fixtures", metavar="FOLDER", help="testdata/HEAD of kubernetes/api"
    )


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        need(*mark.args)


@pytest.fixture(scope="session")
def ca():
    return testing.make_ca(now=NOW)


@pytest.fixture
def cluster():
    return testing.Cluster(now=NOW)


@pytest.fixture
def server(request):
    """On the real clock, which the clients and the examples read too. It may be given a release."""
    options = {"release": request.param} if hasattr(request, "param") else {}
    with testing.serve(testing.Cluster(now=datetime.now(UTC), **options), real_time=True) as served:
        yield served
