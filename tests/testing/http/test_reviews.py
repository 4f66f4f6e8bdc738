import pytest

from k8scerts import testing
from tests.support.http import CSRS, Client
from tests.support.objects import ALICE, granting, rule

REVIEWS = "/apis/authorization.k8s.io/v1/subjectaccessreviews"
ASKED = {"resourceAttributes": {"verb": "get", "resource": "pods"}}


@pytest.mark.parametrize(
    ("spec", "code", "cause"),
    [
        (None, 422, "needs a user"),
        ("a", 400, "not an object"),
        ({"user": "a"}, 422, "either resourceAttributes"),
        ({"user": "a", "resourceAttributes": {"fieldSelector": {}}}, 422, "requirements"),
        (ASKED | {"groups": "a"}, 400, "cannot be read"),
        (ASKED, 422, "needs a user"),
    ],
)
def test_a_malformed_review_is_refused(client, spec, code, cause):
    answer = client("POST", REVIEWS, {"spec": spec})
    assert (answer.code, cause in answer.body["message"]) == (code, True)


def test_a_review_cannot_be_read(client):
    assert client("GET", REVIEWS).code == 405


def test_to_impersonate_a_service_account_takes_a_right_on_that_account(cluster, server):
    creating = rule("create", "certificatesigningrequests")
    account, body = "system:serviceaccount:shop:web", testing.make_csr().to_dict()
    cluster.authorizer = granting(creating, rule("impersonate", "users", group=""))
    assert Client(server, ALICE)("POST", CSRS, body, impersonate_user=account).code == 403

    cluster.authorizer = None
    created = Client(server, ALICE)("POST", CSRS, body, impersonate_user=account).body
    assert "system:serviceaccounts:shop" in created["spec"]["groups"]


def test_an_authorizer_that_raises_gives_500_and_the_server_goes_on(cluster, server):
    class Broken:
        def authorize(self, review):
            raise KeyError("broken")

    cluster.authorizer = Broken()
    assert Client(server, ALICE)("GET", CSRS).code == 500
    cluster.authorizer = None
    assert Client(server, ALICE)("GET", CSRS).code == 200
