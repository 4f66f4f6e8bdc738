from datetime import UTC, datetime

import pytest

from k8scerts import approval, signing, testing
from k8scerts.policy import SpiffePolicy
from tests.support.objects import change


class Work:
    """A pending CSR and PCR and a bundle on the server, and the way to decide them."""

    def __init__(self, server):
        self.cluster = cluster = server.cluster
        # Keys that a conversion of case would damage.
        data = {"labels": {"snake_case": "a"}, "annotations": {"example.com/camelCase": "b"}}
        self.csr = cluster.create(change(testing.make_csr(name="csr"), "metadata", **data))
        pcr = testing.make_pcr(annotations={"example.com/pod_uid": "c"})
        self.pcr = cluster.create(change(pcr, "metadata", name="pcr"))
        self.bundle = cluster.create(testing.make_bundle(cluster.ca))

    @staticmethod
    def approve(csr):
        return approval.approve(csr, now=datetime.now(UTC))

    def sign(self, request):
        ca, name = self.cluster.ca, request.spec.signer_name
        if request.namespaced:
            options = {"annotations": ["example.com/pod_uid"]}
            signer = signing.Signer(name, SpiffePolicy("corp.example"), ca, **options)
        else:
            signer = signing.builtin_signer(name, ca)
        return signer.sign(request, now=datetime.now(UTC))

    def current(self, obj):
        return self.cluster.get(type(obj), obj.metadata.name, obj.metadata.namespace)


@pytest.fixture
def work(server):
    return Work(server)
