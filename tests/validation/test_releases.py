"""Releases and their gates, and what 1.38 adds."""

import functools

import attrs
import pytest

from k8scerts import (
    ArgumentError,
    PkiError,
    Release,
    SignerName,
    apiserver,
    approval,
    bundles,
    models,
    requesting,
    signing,
    testing,
    validate,
    validate_projected_volume,
)
from k8scerts.pki.crypto import _key_types
from k8scerts.policy import SpiffePolicy
from k8scerts.signing import CertificateAuthority
from tests.support.objects import ALICE, NOW, certificate_source, change, fields, key_of, key_pem

PODS, CSRS = (
    Release("1.38", {gate: True})
    for gate in ("PodCertificateMLDSA", "CertificateSigningRequestMLDSA")
)
needs_mldsa = pytest.mark.skipif(not _key_types.mldsa, reason="cryptography is too old for ML-DSA")


def test_gates_have_the_defaults_of_their_release():
    assert Release() == Release("v1.37.2-eks-1")
    releases = Release("1.36"), Release(), Release("1.36", {"PodCertificateRequest": True})
    assert [release.is_enabled("PodCertificateRequest") for release in releases] == [
        False,
        True,
        True,
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["1.39"], "1.19 to 1.38"),
        ([1.37], "takes a str"),
        (["1.38", {"PodCertificatesMLDSA": True}], "did you mean"),
        (["1.38", {"PodCertificateMLDSA": "false"}], "takes a bool"),
        (["1.37", {"PodCertificateMLDSA": True}], "came in 1.38"),
    ],
)
def test_a_release_that_cannot_exist_is_refused(arguments, words):
    with pytest.raises(ArgumentError, match=words):
        Release(*arguments)


def test_v1beta1_may_name_the_legacy_signer_where_it_was_served():
    legacy = change(testing.make_csr(), "spec", signer_name=SignerName.LEGACY_UNKNOWN)
    old = legacy.to_version("v1beta1")
    assert validate(old, release="1.21") == ()
    assert (
        fields(validate(old))
        == fields(validate(legacy, release="1.21"))
        == [("spec.signerName", "INVALID")]
    )


@needs_mldsa
@pytest.mark.parametrize("key_type", models.MLDSAKeyType)
def test_an_mldsa_key_needs_its_own_gate(key_type):
    volume = {"sources": [{"podCertificate": certificate_source(keyType=key_type)}]}
    csr, pcr = testing.make_csr(key=key_of(key_type)), testing.make_pcr(key=key_of(key_type))
    for check, on, other in (
        (functools.partial(validate, csr), CSRS, PODS),
        (functools.partial(validate, pcr), PODS, CSRS),
        (functools.partial(validate_projected_volume, volume), PODS, CSRS),
    ):
        assert check(release=on) == ()
        for off in (Release(), "1.38", other):
            (error,) = check(release=off)
            assert f"{next(iter(on.feature_gates))}=true" in error.fix


@needs_mldsa
@pytest.mark.parametrize("usages", [["client auth"], ["digital signature", "key agreement"]])
def test_an_mldsa_key_signs_and_does_nothing_else(usages):
    csr = change(testing.make_csr(key=key_of("MLDSA44")), "spec", usages=usages)
    assert fields(validate(csr, release=CSRS)) == [("spec.usages", "INVALID")]


@needs_mldsa
def test_a_signer_takes_an_mldsa_key_only_when_asked_and_may_have_one_itself():
    key, ca_key = key_of("MLDSA65"), key_of("MLDSA87")
    ca = CertificateAuthority.from_pem(testing.make_ca(now=NOW, key=ca_key).pem, key_pem(ca_key))
    pcr = apiserver.create(testing.make_pcr(key=key), user=ALICE, now=NOW, release=PODS)
    csr = approval.approve(testing.make_csr(key=key), now=NOW).request
    mesh = signing.Signer("example.com/mesh", SpiffePolicy("corp.example"), ca)
    assert mesh.sign(pcr, now=NOW).reason == "UnsupportedKeyType"
    assert isinstance(
        signing.builtin_signer(csr.spec.signer_name, ca).sign(csr, now=NOW), signing.Failed
    )

    issued = attrs.evolve(mesh, key_types=["MLDSA65"]).sign(pcr, now=NOW)
    assert apiserver.update_errors(issued.request, pcr, "status", now=NOW) == ()
    builtin = signing.builtin_signer(csr.spec.signer_name, ca, release="1.38")
    for (leaf,) in (issued.chain, builtin.sign(csr, now=NOW).chain):
        leaf.to_cryptography().verify_directly_issued_by(ca.anchor.to_cryptography())
        assert bundles.verify_chain(leaf, ca.anchor, now=NOW)


def test_a_cryptography_that_is_too_old_is_named(monkeypatch):
    monkeypatch.setattr(_key_types, "mldsa", None)
    with pytest.raises(PkiError, match="too old for ML-DSA"):
        requesting.generate_key("MLDSA44")
