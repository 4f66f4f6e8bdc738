import pytest

from k8scerts import validate_projected_volume
from tests.support.objects import certificate_source, fields

OURS = {"podCertificate": certificate_source()}
ITEMS = {"items": [{"key": "k", "path": "credentials.pem"}]}
FIRST = "projected.sources[0]"


@pytest.mark.parametrize("kind", ["secret", "configMap", "downwardAPI"])
def test_a_path_may_not_clash_with_that_of_another_kind_of_source(kind):
    errors = validate_projected_volume({"sources": [{kind: ITEMS}, OURS]})
    assert fields(errors) == [("projected", "INVALID")]


@pytest.mark.parametrize(
    ("volume", "expected"),
    [
        ({"defaultMode": 644}, ("projected.defaultMode", "INVALID")),
        ({"defaultUser": -1}, ("projected.defaultUser", "INVALID")),
        ({"sources": [OURS | {"secret": {}}]}, (FIRST, "FORBIDDEN")),
        (
            {"sources": [{"podCertificate": certificate_source(credentialBundlePath="")}]},
            (f"{FIRST}.podCertificate", "REQUIRED"),
        ),
        (
            {"sources": [{"clusterTrustBundle": {"name": "a", "signerName": "b", "path": "p"}}]},
            (f"{FIRST}.clusterTrustBundle", "INVALID"),
        ),
        ({"sources": {}}, ("projected.sources", "TYPE_INVALID")),
        (None, ("projected", "TYPE_INVALID")),
    ],
)
def test_faults_of_a_volume(volume, expected):
    assert fields(validate_projected_volume(volume)) == [expected]


def test_an_unknown_field_is_a_fault_only_when_strict():
    volume = {"sources": [{"podCertificates": {}}]}
    assert validate_projected_volume(volume) == ()
    assert validate_projected_volume(volume, strict=True)[0].fix == 'did you mean "podCertificate"?'
