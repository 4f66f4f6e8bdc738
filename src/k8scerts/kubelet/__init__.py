"""What a kubelet does: its own bootstrap and rotation, the refresh loop, and volume files.

`pod_request` makes the request for a pod, and `step` is the loop that refreshes it. `volume_files`
and `trust_file` give the files that the pod gets.

The names of `requesting` can be imported from here too.
"""

from k8scerts.kubelet._bootstrap import (
    bootstrap_request,
    client_request,
    reuse_faults,
    rotation_deadline,
    serving_request,
)
from k8scerts.kubelet._files import VolumeFile, volume_files
from k8scerts.kubelet._pod_requests import pod_request
from k8scerts.kubelet._refresh import (
    Action,
    CreateRequest,
    Event,
    Phase,
    RefreshState,
    RequestCreated,
    RequestMissing,
    RequestSeen,
    Tick,
    Warn,
    WriteFiles,
    step,
)
from k8scerts.kubelet._trust import select_bundles, trust_file
from k8scerts.requesting import (
    Answer,
    AnswerState,
    Credential,
    build_csr,
    generate_key,
    read_answer,
    wrap_csr,
)

__all__ = [
    "Action",
    "Answer",
    "AnswerState",
    "CreateRequest",
    "Credential",
    "Event",
    "Phase",
    "RefreshState",
    "RequestCreated",
    "RequestMissing",
    "RequestSeen",
    "Tick",
    "VolumeFile",
    "Warn",
    "WriteFiles",
    "bootstrap_request",
    "build_csr",
    "client_request",
    "generate_key",
    "pod_request",
    "read_answer",
    "reuse_faults",
    "rotation_deadline",
    "select_bundles",
    "serving_request",
    "step",
    "trust_file",
    "volume_files",
    "wrap_csr",
]
