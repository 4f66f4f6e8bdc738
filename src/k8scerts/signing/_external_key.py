"""Signing in two steps, for a key in a KMS or an HSM."""

from typing import Generic

import attrs

from k8scerts.models._internal import RequestT
from k8scerts.signing._outcomes import Issued
from k8scerts.signing._plan import Plan
from k8scerts.signing._signatures import Unsigned, verified


@attrs.frozen
class SigningJob(Unsigned, Generic[RequestT]):
    """A certificate that waits for its signature. Have `data` signed, then call `finish`.

    For a pod, write the result within two minutes of the `now` that the job was prepared with.
    """

    _plan: Plan[RequestT] = attrs.field(repr=False)

    def finish(self, signature: bytes) -> Issued[RequestT]:
        """Verify the signature, and give the outcome. ECDSA may be DER, or r and s end to end.

        Raises:
            SigningError: The signature is not the CA's.
        """
        key = self._plan.ca.certificate.key
        return self._plan.finish(self.data, verified(signature, key, self.algorithm, self.data))
