import pytest

from k8scerts import (
    ArgumentError,
    CertificateSigningRequest,
    ClusterTrustBundle,
    PodCertificateRequest,
    apiserver,
)
from k8scerts.errors import NotFoundError

GROUP = "certificates.k8s.io"


def lists(served):
    return [
        {
            "groupVersion": f"{GROUP}/{version}",
            "resources": [{"name": plural} for plural in plurals],
        }
        for version, plurals in served.items()
    ]


def aggregated(served, group=GROUP):
    versions = [
        {"version": version, "resources": [{"resource": plural} for plural in plurals]}
        for version, plurals in served.items()
    ]
    items = [{"metadata": {"name": group}, "versions": versions}]
    return {"kind": "APIGroupDiscoveryList", "items": items}


@pytest.mark.parametrize("form", [lists, aggregated])
@pytest.mark.parametrize(
    ("kind", "served", "best"),
    [
        (PodCertificateRequest, ["v1alpha1"], "v1alpha1"),
        (PodCertificateRequest, ["v1", "v1beta1"], "v1beta1"),
        (PodCertificateRequest, ["v2", "v1"], "v1"),
        (ClusterTrustBundle, ["v1alpha1", "v1beta1"], "v1beta1"),
        (ClusterTrustBundle, ["v1beta1", "v1"], "v1"),
        (CertificateSigningRequest, ["v1beta1", "v1"], "v1"),
    ],
)
def test_it_picks_the_best_version_that_it_can_read(form, kind, served, best):
    discovery = form({version: [kind.plural] for version in served})
    assert apiserver.served_version(kind, discovery) == f"{GROUP}/{best}"


@pytest.mark.parametrize(
    "discovery",
    [
        lists({"v1": ["certificatesigningrequests", "podcertificaterequests/status"]}),
        aggregated({"v1": ["podcertificaterequests"]}, "example.com"),
        [],
    ],
)
def test_a_kind_that_is_not_served_names_what_to_turn_on(discovery):
    with pytest.raises(NotFoundError) as caught:
        apiserver.served_version(PodCertificateRequest, discovery)
    flags = f"--feature-gates=PodCertificateRequest=true --runtime-config={GROUP}"
    assert f"on 1.34, kube-apiserver needs {flags}/v1alpha1=true" in str(caught.value)
    assert f"on 1.35 to 1.36, kube-apiserver needs {flags}/v1beta1=true" in str(caught.value)


def test_a_document_that_lists_only_groups_is_refused():
    with pytest.raises(ArgumentError, match="does not say which kinds"):
        apiserver.served_version(ClusterTrustBundle, {"kind": "APIGroupList", "groups": []})
