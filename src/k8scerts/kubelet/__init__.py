"""The requesting side: CSRs, a node's bootstrap and rotation, pod credentials and trust files."""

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
from k8scerts.requesting._answers import Answer, AnswerState, read_answer
from k8scerts.requesting._credential import Credential, generate_key
from k8scerts.requesting._csr import build_csr, wrap_csr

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
