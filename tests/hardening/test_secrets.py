"""No private key in a repr, an error or a pickle."""

import copy
import pickle

import attrs
import pytest

import k8scerts
from k8scerts import (
    K8sCertsError,
    bundles,
    kubelet,
    lint,
    models,
    pki,
    requesting,
    signing,
    testing,
)
from k8scerts.policy import SpiffePolicy
from tests.support.objects import NOW, certificate_source, change, key_of, key_pem, stored

KEY = key_of("ECDSAP256")
SECRET = key_pem(KEY)
CA = testing.make_ca(now=NOW, key=KEY)
SIGNER = signing.Signer("example.com/mesh", SpiffePolicy("corp.example"), CA)
PCR = stored(testing.make_pcr(key=KEY))
CREATED = kubelet.RequestCreated(PCR, KEY)
CREDENTIAL = requesting.Credential(KEY, CA.anchor.pem)
VOLUME = models.ProjectedVolume.from_dict({"sources": [{"podCertificate": certificate_source()}]})


def leaks(text):
    body = "".join(SECRET.splitlines()[1:-1])
    return (
        str(KEY.private_numbers().private_value) in text
        or body[48:62] in text
        or body[66:80] in text
    )


@pytest.mark.parametrize(
    "holder",
    [
        CA,
        SIGNER,
        SIGNER.prepare(PCR, now=NOW),
        SIGNER.order(PCR, now=NOW),
        CREDENTIAL,
        CREATED,
        kubelet.step(kubelet.RefreshState(), CREATED, now=NOW)[0],
        kubelet.WriteFiles(CREDENTIAL),
        kubelet.volume_files(VOLUME, credentials={0: CREDENTIAL}),
    ],
    ids=lambda holder: type(holder).__name__,
)
def test_what_holds_a_key_neither_shows_nor_pickles_it(holder):
    assert not leaks(repr(copy.deepcopy(holder)))
    with pytest.raises(K8sCertsError, match="private key"):
        pickle.dumps(holder)


def test_an_outcome_holds_no_key():
    outcome = SIGNER.sign(PCR, now=NOW)
    assert pickle.loads(pickle.dumps(outcome)) == outcome


@pytest.mark.parametrize(
    "pasted", [SECRET, SECRET[28:], SECRET.replace("\n", " "), "x" + SECRET], ids=range(4)
)
def test_a_key_pasted_into_any_field_stays_out_of_messages(pasted):
    csr = change(testing.make_csr(), "metadata", annotations={"a": pasted})
    for obj in [
        change(change(csr, "spec", request=pasted.encode()), "status", certificate=pasted.encode()),
        change(testing.make_bundle(CA), "spec", trust_bundle=pasted),
    ]:
        assert not leaks(repr((obj, k8scerts.validate(obj), lint.check(obj, now=NOW))))
    misplaced = attrs.evolve(csr.spec, signer_name=pasted, usages=[pasted])
    everywhere = change(attrs.evolve(csr, spec=misplaced), "metadata", labels={pasted: pasted})
    assert not leaks(repr((k8scerts.validate(everywhere), bundles.collect_anchors(pasted))))
    for read in (
        pki.load_certificates,
        lambda text: signing.CertificateAuthority.from_pem(text, text),
    ):
        with pytest.raises(K8sCertsError) as refusal:
            read(pasted)
        assert not leaks(repr(refusal.value))
