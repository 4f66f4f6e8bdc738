"""Signing in two steps, for a key in a KMS or an HSM."""

from typing import Generic

import attrs
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

from k8scerts._arguments import expect
from k8scerts.errors import SigningError
from k8scerts.models._internal import RequestT
from k8scerts.pki import KeyAlgorithm, SignatureAlgorithm
from k8scerts.pki._internal import digest
from k8scerts.signing._outcomes import Issued
from k8scerts.signing._plan import Plan


@attrs.frozen
class SigningJob(Generic[RequestT]):
    """Have `data` signed with `algorithm`, then call `finish`.

    For a pod, write the result within two minutes of the `now` that the job was prepared with.
    """

    _plan: Plan[RequestT] = attrs.field(repr=False)
    data: bytes

    @property
    def algorithm(self) -> SignatureAlgorithm:
        return self._plan.signer.ca.algorithm

    @property
    def digest(self) -> bytes | None:
        """For a service that wants the hash. None for Ed25519, which signs the data itself."""
        hash_algorithm = self.algorithm.hash
        return digest(hash_algorithm, self.data) if hash_algorithm else None

    def finish(self, signature: bytes) -> Issued[RequestT]:
        """Raises `SigningError` unless it verifies. ECDSA may be DER, or r and s end to end."""
        key = self._plan.signer.ca.certificate.key
        forms = [expect(bytes, signature, "signature")]
        if key.algorithm is KeyAlgorithm.ECDSA:
            half = len(signature) // 2
            r, s = int.from_bytes(signature[:half]), int.from_bytes(signature[half:])
            forms.append(encode_dss_signature(r, s))
        for form in forms:
            if self.algorithm.verifies(key, self.data, form):
                return self._plan.finish(self.data, form)
        raise SigningError(
            f"the signature is not one by {self._plan.signer.ca.certificate}; "
            f"check the key, and that the algorithm is {self.algorithm.name}"
        )
