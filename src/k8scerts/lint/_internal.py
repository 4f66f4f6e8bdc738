"""What `lint` lends to the other packages. None of it is public."""

from k8scerts.lint._findings import EVERY_CLIENT, Client, Flaw, Note, Question, answered
from k8scerts.lint._live import (
    Progress,
    Requests,
    pod_flaws,
    progress_of,
    request_flaws,
    unanswered,
    unlisted_bundles,
)
from k8scerts.lint._manifest_set import ManifestSet, Skip
from k8scerts.lint._releases import volume_release_errors
from k8scerts.lint._updates import Stored
from k8scerts.lint.manifests._recognition import (
    POD_SPECS,
    SOURCES,
    certificate_volumes,
    is_from_a_server,
    is_near,
    is_ours,
    is_policy,
    path_to_ours,
)
from k8scerts.lint.manifests._unknowns import UnexpandedVariableError
from k8scerts.lint.tls._anchors import trust_flaws
from k8scerts.lint.tls._go import why_untrusted
from k8scerts.lint.tls._handshakes import (
    handshake_flaws,
    key_flaws,
    login_flaws,
    roles_of,
)
