"""What any requester does: make a key, build a CSR, read the answer and hold the credential.

Those four steps are `generate_key`, `build_csr`, `read_answer` and `Credential`.
"""

from k8scerts.requesting._answers import Answer, AnswerState, read_answer
from k8scerts.requesting._credential import Credential
from k8scerts.requesting._csr import build_csr, wrap_csr
from k8scerts.requesting._keys import generate_key
from k8scerts.requesting._spiffe import SpiffeID

__all__ = [
    "Answer",
    "AnswerState",
    "Credential",
    "SpiffeID",
    "build_csr",
    "generate_key",
    "read_answer",
    "wrap_csr",
]
