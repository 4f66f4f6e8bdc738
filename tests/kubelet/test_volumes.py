import pytest

from k8scerts import (
    KeyType,
    PkiError,
    ProjectionError,
    errors,
    kubelet,
    models,
    pki,
    requesting,
    testing,
)
from tests.support.objects import NOW, certificate, certificate_source, key_of, key_pem, pod

KEY = key_of("ECDSAP256")
LEAF = certificate("CN=leaf", key=KEY)
A, B = (testing.make_ca(name, now=NOW) for name in "ab")
SIGNER = "example.com/mesh"
BUNDLES = [
    testing.make_bundle(A, name="live", signer_name=SIGNER, labels={"live": "yes"}),
    testing.make_bundle(A, B, name="next", signer_name=SIGNER),
    testing.make_bundle(B, name="unlinked", labels={"live": "yes"}),
]


@pytest.mark.parametrize("pkix", [False, True])
@pytest.mark.parametrize("key_type", KeyType)
def test_the_request_for_a_pod(key_type, pkix):
    source = models.PodCertificateProjection(
        signer_name=SIGNER, key_type=key_type, user_annotations={"a.b/c": "d"}
    )
    uids = {"service_account_uid": "s", "node_uid": "n"}
    pcr = kubelet.pod_request(pod(), source, key_of(key_type), pkix=pkix, **uids)
    owner = {"apiVersion": "v1", "kind": "Pod", "name": "web-0", "uid": "web-0-uid"}
    metadata = {"generateName": "req-", "namespace": "default", "ownerReferences": [owner]}
    assert pcr.metadata.to_dict() == metadata
    assert (pcr.key_type, pcr.spec.max_expiration_seconds) == (key_type, None)
    assert pcr.spec.unverified_user_annotations == {"a.b/c": "d"}
    if not pkix:
        stub = pki.CertificateRequest.from_der(pcr.spec.stub_pkcs10_request)
        assert (stub.subject, stub.extensions) == (pki.Name(), ())
    with pytest.raises(errors.ArgumentError, match="RSA 2048"):
        kubelet.pod_request(pod(), source, key_of("RSA2048"), **uids)


def trust(**fields):
    return models.ClusterTrustBundleProjection.from_dict({"path": "ca.pem"} | fields)


def matching(operator, *values):
    term = {"key": "live", "operator": operator, "values": values}
    return trust(signerName=SIGNER, labelSelector={"matchExpressions": [term]})


@pytest.mark.parametrize(
    ("source", "picked"),
    [
        (trust(name="unlinked"), [2]),
        (trust(name="example.com:mesh:live"), [0]),
        (trust(signerName=SIGNER), []),
        (trust(signerName=SIGNER, labelSelector={}), [0, 1]),
        (matching("In", "yes"), [0]),
        (matching("NotIn", "yes"), [1]),
        (matching("DoesNotExist"), [1]),
    ],
)
def test_bundles_are_picked_by_name_or_by_signer_and_labels(source, picked):
    assert kubelet.select_bundles(source, BUNDLES) == tuple(BUNDLES[index] for index in picked)


def test_the_trust_file_has_each_anchor_once_in_a_stable_order():
    source = trust(signerName=SIGNER, labelSelector={})
    text = kubelet.trust_file(source, BUNDLES)
    assert text == kubelet.trust_file(source, BUNDLES[::-1]) == BUNDLES[1].spec.trust_bundle


def test_optional_excuses_only_finding_nothing():
    assert kubelet.trust_file(trust(name="gone", optional=True), BUNDLES) == ""
    huge = matching("In", *(f"{number:063}" for number in range(1700)))
    for source in (trust(name="gone"), trust(signerName=SIGNER), matching("Near"), huge):
        with pytest.raises(errors.ProjectionError):
            kubelet.trust_file(source, BUNDLES)


def volume(**fields):
    ours = certificate_source(keyPath="key.pem", certificateChainPath="chain.pem")
    sources = [
        {"clusterTrustBundle": {"name": "unlinked", "path": "ca.pem"}},
        {"podCertificate": ours},
    ]
    return models.ProjectedVolume.from_dict({"sources": sources} | fields)


def test_the_files_of_a_volume():
    messy = "text\n" + LEAF.pem.replace("-\n", "-\nNote: x\n\n", 1).replace("\n", "\r\n") + LEAF.pem
    credentials = {1: requesting.Credential(KEY, messy)}
    files = kubelet.volume_files(volume(), credentials=credentials, bundles=BUNDLES)
    assert {path: file.content for path, file in files.items()} == {
        "ca.pem": B.anchor.pem,
        "key.pem": key_pem(KEY),
        "chain.pem": LEAF.pem * 2,
        "credentials.pem": key_pem(KEY) + LEAF.pem * 2,
    }


@pytest.mark.parametrize(
    ("fields", "options", "expected"),
    [
        ({}, {}, (0o644, None)),
        ({"defaultMode": 0o400}, {}, (0o400, None)),
        ({"defaultUser": 0}, {"pod_user": 7}, (0o600, 0)),
        ({}, {"pod_user": 7, "fs_group": 9}, (0o640, 7)),
    ],
)
def test_modes_and_owners(fields, options, expected):
    credentials = {1: requesting.Credential(KEY, LEAF.pem)}
    files = kubelet.volume_files(
        volume(**fields), credentials=credentials, bundles=BUNDLES, **options
    )
    assert {(file.mode, file.owner) for file in files.values()} == {expected}


def test_one_source_that_is_not_ready_holds_back_the_whole_volume():
    with pytest.raises(errors.ProjectionError, match="no certificate yet"):
        kubelet.volume_files(volume(), bundles=BUNDLES)


def test_a_workload_reads_its_credential_and_checks_that_it_is_whole():
    for texts in [key_pem(KEY) + LEAF.pem], [LEAF.pem + key_pem(KEY)], [key_pem(KEY), LEAF.pem]:
        assert requesting.Credential.from_pem(*texts).chain == (LEAF,)
    with pytest.raises(PkiError, match="not for this key"):
        requesting.Credential.from_pem(key_pem(key_of("ED25519")), LEAF.pem)


def trust_files(ca, *paths):
    sources = [{"clusterTrustBundle": {"name": "roots", "path": path}} for path in paths]
    volume = models.ProjectedVolume.from_dict({"sources": sources})
    return kubelet.volume_files(volume, bundles=[testing.make_bundle(ca)])


def test_paths_are_cleaned(ca):
    assert sorted(trust_files(ca, "./ca.pem", "ca.pem", "a//b/")) == ["a/b", "ca.pem"]


@pytest.mark.parametrize("paths", [["\u00e9" * 128], ["."], ["./..data"], ["a", "a/b"]])
def test_a_path_that_cannot_be_written_fails_the_mount(ca, paths):
    with pytest.raises(ProjectionError):
        trust_files(ca, *paths)


def test_a_volume_or_a_source_that_no_server_would_store_gives_no_file():
    sources = [{"podCertificate": certificate_source(credentialBundlePath="../key")}]
    with pytest.raises(errors.ProjectionError, match="credentialBundlePath"):
        kubelet.volume_files(models.ProjectedVolume.from_dict({"sources": sources}))
    with pytest.raises(errors.ProjectionError, match="neither name nor signerName"):
        kubelet.trust_file(models.ClusterTrustBundleProjection(path="trust.pem"), [])
