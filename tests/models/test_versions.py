import pytest

import k8scerts
from k8scerts import PkiError, SignerName, errors, kubelet, testing
from tests.support.objects import key_of

KEY = key_of("ECDSAP256")


def as_v1beta1(csr, *left_out):
    body = csr.to_version("v1beta1").to_dict()
    body["spec"] = {key: value for key, value in body["spec"].items() if key not in left_out}
    return body


@pytest.mark.parametrize(
    ("csr", "signer"),
    [
        (kubelet.client_request("n", KEY), SignerName.KUBELET_CLIENT),
        (kubelet.serving_request("n", KEY, ["10.0.0.1"]), SignerName.KUBELET_SERVING),
        (testing.make_csr(), SignerName.LEGACY_UNKNOWN),
    ],
)
def test_v1beta1_picks_a_signer_by_the_request(csr, signer):
    assert k8scerts.from_dict(as_v1beta1(csr, "signerName")).spec.signer_name == signer


def test_v1beta1_fills_in_usages_and_a_conditions_status():
    body = as_v1beta1(testing.make_csr(), "usages") | {
        "status": {"conditions": [{"type": "Approved"}]}
    }
    csr = k8scerts.from_dict(body)
    assert csr.spec.usages == ("digital signature", "key encipherment")
    assert csr.status.conditions[0].status == "True"


def test_conversion_there_and_back_changes_nothing(ca):
    for obj, version in (testing.make_bundle(ca), "v1alpha1"), (testing.make_pcr(), "v1beta1"):
        converted = obj.to_version(version)
        assert converted.to_dict() == obj.to_dict() | {
            "apiVersion": f"certificates.k8s.io/{version}"
        }
        assert converted.to_version("v1") == obj


@pytest.mark.parametrize(
    ("obj", "version", "named"),
    [
        (testing.make_pcr(pkix=True), "v1", "pkixPublicKey"),
        (testing.make_pcr(), "v1alpha1", "stubPKCS10Request"),
        (testing.make_pcr(pkix=True, annotations={"a.b/c": ""}), "v1alpha1", "Annotations"),
        (testing.make_csr(), "v1alpha1", "has no"),
    ],
)
def test_conversion_refuses_to_lose_a_field(obj, version, named):
    with pytest.raises(errors.ConversionError, match=named):
        obj.to_version(version)


@pytest.mark.parametrize("pkix", [True, False])
def test_one_public_key_for_either_form(pkix):
    pcr = testing.make_pcr(key=KEY, pkix=pkix)
    assert (pcr.public_key, pcr.key_type) == (KEY.public_key(), "ECDSAP256")


def test_v1_never_uses_a_key_from_a_field_that_it_does_not_have():
    body = testing.make_pcr(pkix=True).to_dict() | {"apiVersion": "certificates.k8s.io/v1"}
    pcr = k8scerts.from_dict(body)
    assert pcr.to_dict() == body
    with pytest.raises(PkiError, match="v1beta1"):
        _ = pcr.public_key
