"""What `signing` lends to the other packages. None of it is public."""

from k8scerts.signing._authority import authority_job, has_key, has_local_key, signature_by
from k8scerts.signing._csr import unsupported_key
from k8scerts.signing._signer import checked_signer_options
from k8scerts.signing.rotation._published import new_placeholder
from k8scerts.signing.rotation._store import CHOICE
