"""Whatever the key, the CA's age, the lifetimes, the policy and the clock."""

from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyasn1.codec.der import decoder, encoder
from pyasn1_modules import rfc5280

from k8scerts import KeyType, SigningError, apiserver, bundles, pki, signing, testing
from k8scerts.policy import AllowList, Refusal, ServiceDNSPolicy, SpiffePolicy, Template
from tests.support.objects import HOUR, NOW, approved, key_of, stored

NAME = "example.com/mesh"


def spans(least, most):
    return st.integers(least * 10**6, most * 10**6).map(lambda micro: timedelta(microseconds=micro))


keys = st.sampled_from(list(KeyType)).map(key_of)
lives = st.one_of(spans(1, 7200), spans(3590, 3800), spans(1, 10**9))
clocks = spans(0, 3600).map(lambda span: NOW + span)
labels = st.text("ab.*-é @", max_size=5)


class Arbitrary:
    def __init__(self, answer):
        self.decide_csr = self.decide_pod = lambda _: answer


templates = st.builds(
    Template,
    subject=st.builds(pki.Name, common_name=st.text(min_size=1, max_size=9)),
    alternative_names=st.builds(
        pki.AlternativeNames,
        dns_names=st.lists(st.just("a.example") | labels, max_size=2),
        ip_addresses=st.lists(
            st.ip_addresses().filter(lambda address: "%" not in str(address)), max_size=1
        ),
    ),
    usages=st.just(["signing", "server auth"]) | st.just(["cert sign", "any"]),
    lifetime=st.none() | lives,
)
arbitrary = st.builds(Arbitrary, templates | st.builds(Refusal, st.text()))
pod_policies = st.one_of(
    st.builds(SpiffePolicy, st.just("corp.example"), lifetime=lives),
    st.builds(ServiceDNSPolicy, st.sampled_from([{"web-0-uid": names} for names in ([], ["a"])])),
    arbitrary,
)
allow_lists = st.builds(
    AllowList,
    subjects=st.just([pki.Name(common_name="*")]),
    usages=st.just(["signing", "client auth"]),
    max_lifetime=lives,
)


@st.composite
def authorities(draw):
    """One or two links, each with any time left."""
    issuer = None
    for name in ["root", "issuing"][: draw(st.integers(1, 2))]:
        key = key_of(draw(st.sampled_from(["ECDSAP256", "ECDSAP521", "ED25519", "RSA2048"])), name)
        issuer = testing.make_ca(name, now=NOW, lifetime=draw(lives), key=key, issuer=issuer)
    return issuer


def check(outcome, old, ca, now, skew):
    assert apiserver.update_errors(outcome.request, old, outcome.subresource, now=now + skew) == ()
    assert outcome.changed
    if isinstance(outcome, signing.Issued):
        leaf = outcome.chain[0]
        assert not leaf.is_ca
        assert leaf.not_after <= min(link.not_after for link in ca.chain)
        assert bundles.verify_chain(outcome.chain, ca.anchor, now=now.replace(microsecond=0))
        decoded, rest = decoder.decode(leaf.der, asn1Spec=rfc5280.Certificate())
        assert (encoder.encode(decoded), rest) == (leaf.der, b"")
        assert leaf.to_cryptography().public_key() == old.public_key


@given(
    authorities(),
    pod_policies,
    keys,
    st.booleans(),
    st.none() | st.integers(3600, 3700) | st.integers(3600, 7862400),
    st.floats(0.001, 0.999),
    clocks,
    spans(-120, 120),
)
def test_the_server_accepts_every_outcome_for_a_pod(ca, policy, key, pkix, most, share, now, skew):
    pcr = stored(testing.make_pcr(key=key, pkix=pkix, max_expiration_seconds=most))
    try:
        outcome = signing.Signer(NAME, policy, ca, refresh_fraction=share).sign(pcr, now=now)
    except SigningError:
        if ca.not_after - now >= HOUR:
            pytest.fail("a CA with an hour left must sign")
    else:
        check(outcome, pcr, ca, now, skew)


@given(
    authorities(),
    allow_lists | arbitrary,
    keys,
    st.none() | st.integers(600, 2**31 - 1),
    lives,
    clocks,
)
def test_the_server_accepts_every_outcome_for_a_csr(ca, policy, key, asked, limit, now):
    csr = approved(testing.make_csr(signer_name=NAME, key=key, expiration_seconds=asked))
    try:
        outcome = signing.Signer(NAME, policy, ca, max_lifetime=limit + HOUR).sign(csr, now=now)
    except SigningError:
        if ca.not_after > now:
            pytest.fail("a CA that has not expired must sign")
    else:
        check(outcome, csr, ca, now, timedelta())
