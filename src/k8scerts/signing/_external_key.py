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

    `Signer.prepare` returns one. For a pod, write the result within two minutes of the `now` that
    the job was prepared with, because the server refuses a start that is far from its own clock.
    """

    _plan: Plan[RequestT] = attrs.field(repr=False)

    def finish(self, signature: bytes | str) -> Issued[RequestT]:
        """Verify the signature, and return the issued request.

        Args:
            signature: The signature over `data`. For ECDSA it is DER, or r followed by s. It may
                also be the text that Vault's Transit gives.

        Raises:
            SigningError: The signature is not the CA's, or not in the right algorithm. Or the chain
                is larger than the server accepts for a pod.
        """
        key = self._plan.ca.certificate.key
        signature = verified(signature, key, self.algorithm, self.data)
        return self._plan.finish(self.data, signature)
