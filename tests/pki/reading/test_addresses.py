"""The expected answers are those of Go 1.26."""

from ipaddress import ip_address

import pytest

from k8scerts import PkiError, pki
from k8scerts.pki.reading import _email, _uri


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ("SPIFFE://corp/ns/a", "spiffe://corp/ns/a"),
        ("http://h/a b", "http://h/a%20b"),
        ("http://h/%41#", "http://h/%41"),
        ("http://%41:p@h", "http://A:p@h"),
        ("x://[::1%25e]:2/", "x://[::1%25e]:2/"),
        ("db://a:1,b:2", "db://a:1,b:2"),
        ("urn:a:%zz", "urn:a:%zz"),
        ("x://", "x:"),
    ],
)
def test_a_uri_is_spelled_as_go_would_issue_it(given, written):
    assert _uri.parse_uri(given).text == written


@pytest.mark.parametrize(
    "text",
    [
        ":a",
        "1:a",
        "http://a:1:2",
        "x://[1.2.3.4]",
        "x://a..b",
        "x://%41",
        "x://h/%",
        "x://u|@h",
        "x:\1",
    ],
)
def test_uris_that_go_refuses(text):
    with pytest.raises(PkiError):
        _uri.parse_uri(text)


@pytest.mark.parametrize(
    "text",
    ["a@b", " a@ b (c (d))", '"" <a@[::1]>', "A. (c) B <a@b>", "g: a@b;", "=?utf-8?q?a?= <a@b>"],
)
def test_addresses_that_go_takes(text):
    assert _email.is_mail_address(text)


@pytest.mark.parametrize(
    "text",
    [
        '""@b',
        "a @b",
        "(c) a@b",
        "a@b (c",
        "g:;",
        "g: a@b, c@d;",
        "a@[x]",
        "=?x?q?a?= <a@b>",
        "a.@b",
    ],
)
def test_addresses_that_go_refuses(text):
    assert not _email.is_mail_address(text)


def test_a_mapped_address_is_the_ipv4_address():
    names = pki.AlternativeNames(ip_addresses=["::ffff:10.0.0.1"])
    assert names.ip_addresses == (ip_address("10.0.0.1"),)
