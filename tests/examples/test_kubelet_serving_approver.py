import pytest

from k8scerts import kubelet, requesting, testing
from tests.support.examples import current, deployed, with_every_right
from tests.support.waiting import eventually

NAME = "kubelet-serving-approver"
# The resolver is a table, so that the test asks no name server.
WITH_DNS = """
import socket, kubelet_serving_approver as example
real = socket.getaddrinfo
table = {"node-1.corp.example": "192.0.2.1", "node-3.corp.example": "203.0.113.3"}
def look_up(name, *rest):
    if name == "node-4.corp.example":
        raise socket.gaierror(socket.EAI_AGAIN, "the resolver is down")
    if name != "127.0.0.1" and name not in table:
        raise socket.gaierror(socket.EAI_NONAME, "no such name")
    return real(table.get(name, name), *rest)
socket.getaddrinfo = look_up
example.main()
"""
SHIPPED = deployed(NAME)[-1]["spec"]["template"]["spec"]["containers"][0]["args"][1:4]


def ask(cluster, node, *addresses, user=None):
    request = kubelet.serving_request(node, requesting.generate_key(), addresses)
    return cluster.create(request, user=user or with_every_right(testing.node_user(node)))


def decision(cluster, request):
    return eventually(lambda: current(cluster, request).status.conditions)[0]


def test_it_approves_only_names_that_resolve_to_the_nodes_addresses(start, cluster):
    program = start(NAME, "-c", WITH_DNS, *SHIPPED, beside=["kubelet_serving_approver.py"])
    assert (
        decision(cluster, ask(cluster, "node-1", "node-1.corp.example", "192.0.2.1")).type
        == "Approved"
    )
    denied = {
        "resolves to the IP address": ask(cluster, "node-1", "node-1.corp.example", "192.0.2.2"),
        "does not resolve": ask(cluster, "node-2", "node-2.corp.example", "192.0.2.2"),
        "resolves to 203.0.113.3": ask(cluster, "node-3", "node-3.corp.example", "192.0.2.3"),
        "not the node's own": ask(cluster, "node-2", "node-1.corp.example", "192.0.2.1"),
        "barred network": ask(cluster, "node-1", "10.96.0.1"),
        "is not a node": ask(cluster, "node-1", "192.0.2.1", user=testing.ADMIN),
    }
    for reason, request in denied.items():
        condition = decision(cluster, request)
        assert (condition.type, reason in condition.message) == ("Denied", True), condition
    unanswered = ask(cluster, "node-4", "node-4.corp.example", "192.0.2.4")
    program.logs("will be tried again.*the resolver is down")
    assert current(cluster, unanswered) == unanswered


def test_it_takes_the_environment_of_the_approver_that_it_replaces(start, cluster):
    env = {"PROVIDER_IP_PREFIXES": "192.0.2.0/24, fc00::/7", "SKIP_DENY_STEP": "true"}
    program = start(NAME, "kubelet_serving_approver.py", BYPASS_DNS_RESOLUTION="true", **env)
    assert decision(cluster, ask(cluster, "node-1", "node-1", "fc00::1")).type == "Approved"
    outside = ask(cluster, "node-1", "203.0.113.1")
    program.logs("stays pending: the IP address 203.0.113.1 is outside")
    assert current(cluster, outside) == outside


@pytest.mark.parametrize(
    ("flags", "danger"),
    [
        ([], "any address"),
        ([SHIPPED[0], "--bypass-hostname-check"], "any name"),
        ([SHIPPED[0], "--max-expiration-sec=86400"], "deny them all"),
        (["--provider-ip-prefixes=nonsense"], "nonsense"),
    ],
)
def test_it_does_not_start_with_unsafe_options(start, flags, danger):
    program = start(NAME, "kubelet_serving_approver.py", *flags)
    assert program.process.wait(60) == 2
    assert danger in program.log


def test_signing_by_the_cluster_is_not_taken_for_a_sign_of_the_other_replica(start, cluster):
    requests = [ask(cluster, f"node-{n}", f"192.0.2.{n}") for n in range(1, 250)]
    start(NAME, "kubelet_serving_approver.py", SHIPPED[0], "--replicas=2")
    assert eventually(
        lambda: (
            not cluster.run_signers() and all(current(cluster, csr).is_issued for csr in requests)
        )
    )
