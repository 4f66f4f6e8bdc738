"""`cryptography`'s hashes by their names, such as `sha256`."""

from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.hashes import HashAlgorithm


@cache
def hash_named(name: str) -> "HashAlgorithm":
    """Return the hash algorithm with this name."""
    from cryptography.hazmat.primitives import hashes

    algorithm: HashAlgorithm = getattr(hashes, name.upper())()
    return algorithm


def digest(name: str, data: bytes) -> bytes:
    """Return the digest of the data, by the hash with this name."""
    from cryptography.hazmat.primitives import hashes

    hasher = hashes.Hash(hash_named(name))
    hasher.update(data)
    return hasher.finalize()
