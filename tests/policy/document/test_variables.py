from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from k8scerts import ArgumentError, UserInfo, approval, policy, testing
from k8scerts._frozen import FrozenMap
from k8scerts.policy._patterns import example_of, fits
from tests.support.policies import HEAD, POD_RULE, decide, document

ANYONE = {"requesters": {"users": ["*"]}, "dnsNames": []}
ASKED_AS = {
    "dnsNames": "dns_names",
    "wildcardDnsNames": "dns_names",
    "uris": "uris",
    "emailAddresses": "email_addresses",
}


def verdict(user, field, pattern, name):
    user = testing.node_user(user) if "{node" in pattern else UserInfo(username=user)
    if field == "commonName":
        rule, asked = {"subjects": [{field: pattern}]}, {"common_name": name}
    else:
        rule, asked = {field: [pattern]}, {ASKED_AS[field]: [name]}
    return decide(document(ANYONE | rule), user, **{"dns_names": []} | asked)


@pytest.mark.parametrize(
    ("user", "field", "pattern", "name", "why"),
    [
        ("api.alice", "dnsNames", "{username}.dev", "api.alice.dev", "only {username+} may"),
        ("Alice", "dnsNames", "{username}.dev", "alice.dev", "lower case"),
        ("a.b", "wildcardDnsNames", "*.{username}.dev", "*.a.b.dev", "more than one label"),
        ("a.b", "uris", "https://{username}.dev/", "https://a.b.dev/", "more than one label"),
        ("a:b", "uris", "urn:user:{username}", "urn:user:a:b", "more than one label"),
        ("a.b", "emailAddresses", "root@{username}.dev", "root@a.b.dev", "more than one label"),
        ("Al", "emailAddresses", "{username}@corp.dev", "Al@corp.dev", "lower case"),
        ("al@Corp.dev", "emailAddresses", "{username}", "al@Corp.dev", "lower case"),
        ("a:admin", "commonName", "user:{username}", "user:a:admin", "more than one label"),
        ("a.b", "commonName", "{username}.dev", "a.b.dev", "more than one label"),
        ("a.b", "dnsNames", "{node}.lan", "a.b.lan", "more than one label"),
        ("a-b", "dnsNames", "{username}-*.dev", "a-b-c.dev", "another requester"),
    ],
)
def test_a_value_that_reaches_past_its_label_is_denied_with_the_reason(
    user, field, pattern, name, why
):
    decision = verdict(user, field, pattern, name)
    assert isinstance(decision, approval.Denied)
    assert why in decision.message


@pytest.mark.parametrize(
    ("user", "field", "pattern", "name"),
    [
        ("alice", "dnsNames", "{username}.dev", "ALICE.dev"),
        ("api.alice", "dnsNames", "{username+}.dev", "api.alice.dev"),
        ("n1.ec2.internal", "dnsNames", "{node}", "n1.ec2.internal"),
        ("n1.lan", "uris", "https://{node}:10250", "https://n1.lan:10250"),
        ("n1.lan", "commonName", "system:node:{node}", "system:node:n1.lan"),
        ("oidc:Al@corp.dev", "commonName", "{username}", "oidc:Al@corp.dev"),
        ("Al.B@corp.dev", "emailAddresses", "{username}", "Al.B@corp.dev"),
        ("al.b", "emailAddresses", "{username}@corp.dev", "al.b@corp.dev"),
        ("a.b", "uris", "spiffe://corp/{username}", "spiffe://corp/a.b"),
        ("a", "dnsNames", "{username}-*.dev", "a-b-c.dev"),
    ],
)
def test_one_label_a_whole_name_or_an_explicit_plus_is_allowed(user, field, pattern, name):
    assert isinstance(verdict(user, field, pattern, name), approval.Approved)


@pytest.mark.parametrize(
    "names",
    [{"dnsNames": ["{serviceAccount}"]}, {"subject": {"commonName": "{serviceAccount}.svc"}}],
)
def test_a_pod_is_not_given_a_name_that_its_account_spells_out(names):
    rules = policy.from_dict(HEAD | {"podRules": [POD_RULE | names]})
    pcr = testing.make_pcr(namespace="shop", service_account_name="kubernetes.default")
    assert "more than one label" in str(rules.decide_pod(pcr))


SHAPES = [
    ("dns", "{}.example"),
    ("wildcard", "*.{}.example"),
    ("uri", "spiffe://{}/x"),
    ("uri", "spiffe://corp/{}"),
    ("uri", "urn:{}"),
    ("email", "{}@corp.example"),
    ("email", "root@{}"),
    ("subject", "{}.example"),
    ("subject", "user:{}"),
]
MIDDLES = [
    "{a}",
    "{a}.{b}",
    "{a}-{b}",
    "{a}{b}",
    "{a}-{node}",
    "{a}.{node}",
    "{a+}.{b}",
    "*.{a}",
    "{a}-*",
    "*-{a}",
    "{a}-*-{b}",
    "**.{a}",
    "{node}.**",
]
VALUES = st.text("aA.-", min_size=1, max_size=3)


def rearranged(text):
    """Values that other requesters may have: every piece of this text, in either case."""
    pieces = {
        text[start:end] for start in range(len(text)) for end in range(start + 1, len(text) + 1)
    }
    return pieces | {piece.swapcase() for piece in pieces}


@given(st.sampled_from(SHAPES), st.sampled_from(MIDDLES), VALUES, VALUES, VALUES)
def test_no_two_requesters_get_one_name_from_a_pattern_with_their_variable(
    shape, middle, first, second, word
):
    kind, pattern = shape[0], shape[1].format(middle)
    if (kind == "wildcard" and "*" in middle) or (shape[1].startswith("{}@") and "**" in middle):
        return
    variables = [name for name in ("a", "b", "node") if f"{{{name}" in middle]
    own = FrozenMap(dict(zip(variables, (first, second), strict=False)))
    try:
        name = example_of(kind, pattern, own, word)
        is_allowed = fits(kind, name, [pattern], own)
    except ArgumentError:  # It is refused as unclear when it is read.
        return
    candidates = rearranged(example_of("dns", middle, own, word)) if is_allowed else ()
    for values in product(candidates, repeat=len(variables)):
        other = FrozenMap(dict(zip(variables, values, strict=True)))
        assert other == own or not fits(kind, name, [pattern], other)


def test_a_pod_whose_name_would_be_too_long_for_a_label_is_refused():
    rules = policy.from_dict(HEAD | {"podRules": [POD_RULE | {"dnsNames": ["{pod}.example"]}]})
    pcr = testing.make_pcr(namespace="shop", pod_name="a" * 64)
    assert isinstance(rules.decide_pod(pcr), policy.Refusal)


@pytest.mark.parametrize(("label", "fits"), [("a-db-1", True), ("a-web-1", False)])
def test_the_text_between_two_wildcards_must_be_there(label, fits):
    decision = decide(document({"dnsNames": ["a*db*1.example"]}), dns_names=[f"{label}.example"])
    assert isinstance(decision, approval.Approved) is fits
