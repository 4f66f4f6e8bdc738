"""Mutual TLS from the files that the kubelet gives a pod, for any library that takes an SSLContext.

Start with `Identity`, which makes the contexts. `peer` says who is at the other end of a
connection, as a `SpiffeID`.

Unlike most of k8scerts, this package reads files. It logs to `k8scerts.workload`.
"""

from k8scerts.requesting import SpiffeID
from k8scerts.workload._connections import peer
from k8scerts.workload._files import PemFiles
from k8scerts.workload._identity import Identity
from k8scerts.workload._peers import PeerError

__all__ = ["Identity", "PeerError", "PemFiles", "SpiffeID", "peer"]
