import pytest

from k8scerts import apiserver, testing
from tests.support.objects import pod

NODE = testing.node_user("node-1")


@pytest.mark.parametrize(
    ("annotations", "allowed"), [({}, True), ({"kubernetes.io/config.mirror": ""}, False)]
)
def test_a_mirror_pod_gives_its_node_no_service_account(annotations, allowed):
    review = apiserver.AccessReview(
        user=NODE, verb="get", group="", resource="serviceaccounts", namespace="default", name="web"
    )
    assert (
        apiserver.NodeAuthorizer(pods=[pod(annotations=annotations)]).authorize(review).allowed
        is allowed
    )


@pytest.mark.parametrize(
    ("selector", "allowed"),
    [
        ("spec.nodeName=a,spec.nodeName=node-1", True),
        ("spec.nodeName!=node-1", False),
        ("x", False),
    ],
)
def test_any_term_of_a_selector_may_name_the_node(selector, allowed):
    review = apiserver.AccessReview(
        user=NODE, verb="list", resource="podcertificaterequests", field_selector=selector
    )
    assert apiserver.NodeAuthorizer().authorize(review).allowed is allowed
