import pytest

from k8scerts import ArgumentError, approval, signing, testing
from tests.support.objects import NOW


@pytest.mark.parametrize("make", [testing.make_csr, testing.make_pcr])
def test_the_server_stores_a_failure_with_its_reason_and_it_is_final(cluster, make):
    request = cluster.create(make())
    stored = cluster.write(signing.fail(request, now=NOW, reason="NoRole", message="é" * 40_000))
    (condition,) = stored.status.conditions
    assert (condition.type, condition.reason, condition.message[0]) == ("Failed", "NoRole", "é")
    with pytest.raises(ArgumentError, match="Failed, which is final"):
        signing.fail(stored, now=NOW)


def test_an_approved_request_may_fail_and_a_denied_one_may_not():
    approved, denied = (f(testing.make_csr(), now=NOW) for f in (approval.approve, approval.deny))
    assert signing.fail(approved.request, now=NOW).request.state == "Approved,Failed"
    with pytest.raises(ArgumentError, match="already Denied"):
        signing.fail(denied.request, now=NOW)


def test_the_reason_is_one_word():
    with pytest.raises(ArgumentError, match="CamelCase"):
        signing.fail(testing.make_pcr(), now=NOW, reason="no role")
