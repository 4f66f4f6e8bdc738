"""An approval is a promise about the certificate."""

import attrs
import pytest
from hypothesis import given
from hypothesis import strategies as st

from k8scerts import SignerName, approval, pki, signing, testing
from k8scerts.policy import BuiltinPolicy
from k8scerts.signing import Template
from tests.support.objects import DAY, HOUR, IS_CA, NOW, answering, change, csr_for, key_of, stored

KUBE, CLIENT = SignerName.KUBE_APISERVER_CLIENT, ["digital signature", "client auth"]
BOB = Template(subject=pki.Name(common_name="bob"), usages=CLIENT, lifetime=12 * HOUR)


def decide(template=BOB, signer_name=KUBE, options=None, **request):
    request = {"common_name": "bob", "expiration_seconds": 3600} | request
    csr = stored(testing.make_csr(signer_name=signer_name, **request))
    return approval.PolicyApprover(signer_name, answering(template), **options or {}).decide(
        csr, now=NOW
    )


EXCESSES = [
    ({"organizations": ["kubeadm:cluster-admins"]}, 'O "kubeadm:cluster-admins": leave it out'),
    ({"common_name": "root"}, 'CN "root"'),
    ({"dns_names": ["bank.example"]}, '"DNS:bank.example": leave it out'),
    ({"usages": [*CLIENT, "key encipherment"]}, '"key encipherment": leave it out'),
    ({"usages": ["digital signature"]}, 'ask for one of "client auth"'),
    (
        {"expiration_seconds": None},
        "for 365d, over the limit of 12h: set expirationSeconds to 43200",
    ),
    ({"expiration_seconds": 43201}, "for 12h1s"),
]


@pytest.mark.parametrize(("excess", "advice"), EXCESSES)
def test_a_builtin_signer_gets_nothing_beyond_the_template(excess, advice):
    decision = decide(**excess)
    assert isinstance(decision, approval.Denied)
    assert advice in decision.message


@pytest.mark.parametrize("excess", [excess for excess, _ in EXCESSES])
def test_for_another_signer_the_check_is_an_option(excess):
    unchecked = decide(signer_name="a.example/s", **excess)
    assert (type(unchecked), unchecked.message) == (approval.Approved, "the policy allows it")
    assert isinstance(
        decide(BOB, "a.example/s", {"enforce_template": True}, **excess), approval.Denied
    )


def test_a_request_for_less_is_approved():
    assert isinstance(decide(usages=["client auth"], expiration_seconds=600), approval.Approved)


def test_the_signers_duration_counts_when_it_is_shorter():
    for asked in (None, 10**6):
        decision = decide(options={"signer_duration": HOUR}, expiration_seconds=asked)
        assert isinstance(decision, approval.Approved)


def test_an_unknown_signer_might_copy_what_a_builtin_one_drops():
    approver = approval.PolicyApprover(
        "example.com/web", answering(attrs.evolve(BOB, lifetime=None)), enforce_template=True
    )
    assert "CA certificate" in approver.decide(csr_for("CN=bob", IS_CA), now=NOW).message


def test_a_critical_extension_that_the_signer_would_drop_denies():
    limited = attrs.evolve(BOB, extensions=[pki.Extension("2.999.1", b"\5\0", critical=True)])
    assert "critical extensions" in decide(limited).message


def test_a_builtin_policy_as_an_approver_is_warned_of():
    with pytest.warns(UserWarning, match="any identity"):
        approval.PolicyApprover(KUBE, BuiltinPolicy(KUBE))


def some(*values):
    return st.lists(st.sampled_from(values), unique=True, max_size=len(values))


@st.composite
def templates_and_requests(draw):
    """The request is near the template, so that both answers come often."""

    def pair(*values):
        allowed = draw(some(*values))
        stays_inside = draw(st.integers(0, 9)) < 9
        asked = draw(some(*values))
        if stays_inside:
            return allowed, [value for value in asked if value in allowed]
        return allowed, list(asked)

    signer, base = draw(
        st.sampled_from(
            [
                (KUBE, ["client auth"]),
                (SignerName.KUBELET_SERVING, ["digital signature", "server auth"]),
                (SignerName.LEGACY_UNKNOWN, ["signing"]),
            ]
        )
    )
    groups, hosts = pair("dev", "kubeadm:cluster-admins"), pair("a.example", "b.example")
    ips, usages = pair("10.0.0.1", "::1"), pair("key encipherment", "server auth", "s/mime", "any")
    if signer == SignerName.KUBELET_SERVING:
        groups = [["system:nodes"]] * 2
    template = Template(
        subject=pki.Name(common_name="system:node:a", organizations=groups[0]),
        alternative_names=pki.AlternativeNames(dns_names=hosts[0], ip_addresses=ips[0]),
        usages=base + usages[0],
        lifetime=draw(st.sampled_from([None, HOUR / 12, HOUR, DAY, 400 * DAY])),
    )
    request = testing.make_csr(
        draw(st.sampled_from(["system:node:a"] * 8 + ["system:node:b", ""])),
        organizations=groups[1],
        dns_names=hosts[1],
        ip_addresses=ips[1],
        usages=dict.fromkeys(base + usages[1]),
        expiration_seconds=draw(st.sampled_from([None, 600, 3600, 3601, 86400, 10**8])),
        key=key_of("ECDSAP256"),
    )
    return template, change(stored(request), "spec", signer_name=signer)


def test_what_a_builtin_signer_issues_after_an_approval_is_inside_the_template(ca):
    issued = []

    @given(templates_and_requests(), st.sampled_from([HOUR, 365 * DAY]))
    def check(case, duration):
        template, csr = case
        name = csr.spec.signer_name
        approver = approval.PolicyApprover(name, answering(template), signer_duration=duration)
        decided = approver.decide(csr, now=NOW).request
        for leaf in signing.builtin_signer(name, ca, duration).sign(decided, now=NOW).request.chain:
            issued.append(leaf)
            names, allowed = leaf.alternative_names, template.alternative_names
            assert leaf.subject.common_name in ("", template.subject.common_name)
            assert set(leaf.subject.organizations) <= set(template.subject.organizations)
            assert {*names.dns_names, *names.ip_addresses} <= {
                *allowed.dns_names,
                *allowed.ip_addresses,
            }
            assert {*(leaf.key_usages or ()), *(leaf.extended_key_usages or ())} <= set(
                template.usages
            )
            limited = {"server auth", "client auth", "email protection"} & set(template.usages)
            assert leaf.extended_key_usages or not limited or "any" in template.usages
            assert leaf.not_after - NOW <= (template.lifetime or duration)

    check()
    assert len(issued) > 30
