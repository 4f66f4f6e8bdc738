import pytest

from k8scerts import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    DecodeError,
    PodCertificateRequest,
    testing,
)
from k8scerts.models import ResourceList

BETA = "certificates.k8s.io/v1beta1"


def as_a_server_lists(*objects):
    items = [model.to_dict() for model in objects]
    for item in items:
        del item["apiVersion"], item["kind"]
    return {"apiVersion": BETA, "kind": "PodCertificateRequestList", "items": items}


def test_the_items_have_the_version_of_their_list():
    pcr = testing.make_pcr(pkix=True).to_version(BETA)
    assert PodCertificateRequest.from_list(as_a_server_lists(pcr)) == (pcr,)
    assert PodCertificateRequest.from_list(as_a_server_lists() | {"items": None}) == ()


@pytest.mark.parametrize("body", [as_a_server_lists(), {"items": []}, {"kind": "Status"}])
def test_what_is_not_a_list_of_the_kind_is_not_taken_for_an_empty_one(body):
    with pytest.raises(DecodeError, match="kind"):
        ClusterTrustBundle.from_list(body)


def test_a_list_is_iterable_and_its_items_must_be_a_list():
    head, csr = {"apiVersion": "v1", "kind": "List"}, testing.make_csr()
    assert list(ResourceList.from_dict(head | {"items": [csr.to_dict()]})) == [csr]
    with pytest.raises(DecodeError, match="not a list"):
        CertificateSigningRequest.from_list(head | {"items": csr.to_dict()})
