"""Names for which Go refuses a chain, though no constraint is about them."""

from ipaddress import ip_network

import pytest
from cryptography import x509

from k8scerts import PkiError, bundles
from k8scerts.pki.reading import _der as der
from tests.support.objects import IS_CA, NOW, certificate, key_of

KEY = key_of("ECDSAP256")
ONLY_NETWORKS = x509.NameConstraints([x509.IPAddress(ip_network("10.0.0.0/8"))], None), True
FREE_ROOT = certificate("CN=root", IS_CA, key=KEY)
LIMITED_ROOT = certificate("CN=root", IS_CA, ONLY_NETWORKS, key=KEY)
EMAIL, DNS = der.IMPLICIT + 1, der.IMPLICIT + 2
REGISTERED_ID = der.element(der.IMPLICIT + 8, der.oid("1.2.3"))


def verify(root, *names, critical=False):
    extension = x509.UnrecognizedExtension(x509.OID_SUBJECT_ALTERNATIVE_NAME, der.sequence(*names))
    leaf = certificate("CN=leaf", (extension, critical), issuer=(root, KEY))
    return bundles.verify_chain(leaf, root, now=NOW)


@pytest.mark.parametrize(("tag", "text"), [(DNS, b"a.example."), (DNS, b"a b"), (EMAIL, b"nobody")])
def test_a_malformed_name_is_refused_under_constraints_of_any_kind(tag, text):
    assert verify(FREE_ROOT, der.element(tag, text))
    with pytest.raises(PkiError, match="name constraints of CN=root do not allow"):
        verify(LIMITED_ROOT, der.element(tag, text))


@pytest.mark.parametrize(("tag", "text"), [(DNS, b"*.example"), (DNS, b""), (EMAIL, b'"a b"@c')])
def test_an_odd_name_that_go_parses_is_accepted(tag, text):
    assert verify(LIMITED_ROOT, der.element(tag, text))


def test_critical_alternative_names_need_one_name_that_go_reads():
    assert verify(FREE_ROOT, REGISTERED_ID)
    assert verify(FREE_ROOT, REGISTERED_ID, der.element(DNS, b"a.example"), critical=True)
    with pytest.raises(PkiError, match="critical alternative names"):
        verify(FREE_ROOT, REGISTERED_ID, critical=True)
