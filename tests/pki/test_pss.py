"""RSA-PSS parameters. The expected answers are those of Go 1.26."""

import pytest

from k8scerts import PkiError
from k8scerts.pki._signatures import named_by
from k8scerts.pki.reading import _der as der

PSS = der.oid("1.2.840.113549.1.1.10")
SHA256 = "300d06096086480165030402010500"
HASH, MASK, SALT = f"a00f{SHA256}", f"a11c301a06092a864886f70d010108{SHA256}", "a203020120"


def read(*fields):
    return named_by(PSS, der.sequence(bytes.fromhex("".join(fields))))


@pytest.mark.parametrize("rest", ["", "a303020101", "0c0161"])
def test_one_hash_with_a_salt_as_long(rest):
    assert read(HASH, MASK, SALT, rest).name == "SHA256-RSAPSS"


@pytest.mark.parametrize(
    "fields",
    [
        (MASK, SALT),
        (HASH, MASK),
        (HASH, MASK.replace("0201", "0202"), SALT),
        (HASH, MASK, "a203020114"),
        (HASH, MASK, SALT, "a303020102"),
        (HASH, MASK, SALT, "0c00"),
    ],
)
def test_anything_else_is_refused(fields):
    with pytest.raises(PkiError, match="RSA-PSS"):
        read(*fields)
