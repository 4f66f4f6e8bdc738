"""Tools to test a controller or a workload, with no real cluster.

`Cluster` is an API server in memory, and `serve` puts HTTPS in front of it for real clients. The
functions `make_csr`, `make_pcr`, `make_bundle` and `make_ca` return valid objects and a throwaway
CA. `make_identity` gives a test the files of a pod.
"""

from k8scerts.models._internal import node_user, service_account_user
from k8scerts.testing._cluster import Cluster
from k8scerts.testing._makers import make_bundle, make_ca, make_csr, make_pcr
from k8scerts.testing._users import ADMIN
from k8scerts.testing.http._server import LoggedRequest, Server, serve
from k8scerts.testing.node._identity import make_identity
from k8scerts.testing.node._pod import SimulatedPod
from k8scerts.testing.storage._store import WatchEvent

__all__ = [
    "ADMIN",
    "Cluster",
    "LoggedRequest",
    "Server",
    "SimulatedPod",
    "WatchEvent",
    "make_bundle",
    "make_ca",
    "make_csr",
    "make_identity",
    "make_pcr",
    "node_user",
    "serve",
    "service_account_user",
]
