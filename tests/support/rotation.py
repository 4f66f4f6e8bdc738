from contextlib import suppress
from datetime import timedelta

import attrs

from k8scerts import (
    ClusterTrustBundle,
    ConflictError,
    NotFoundError,
    pki,
    requesting,
    signing,
    testing,
)
from k8scerts.signing import CertificateAuthority
from tests.support.objects import DAY, HOUR

NAME, MINUTE, LEAF = "example.com/mesh", timedelta(minutes=1), 6 * HOUR


def new_ca(now, lifetime=9 * DAY):
    subject = pki.Name(common_name="mesh")
    return CertificateAuthority.create_root(
        subject, requesting.generate_key(), now=now, lifetime=lifetime
    )


def plan(cluster, *held, skew=timedelta(), **options):
    published = cluster.list(ClusterTrustBundle)
    return signing.plan_rotation(
        NAME, held, published, leaf_lifetime=LEAF, now=cluster.now + skew, **options
    )


def settle(cluster, *held, **options):
    for _ in range(4):
        if not (publication := (rotation := plan(cluster, *held, **options)).publication):
            return rotation
        for write in publication.writes:
            cluster.write(write)
    raise AssertionError("the plan does not settle")


def trusted(cluster):
    return {anchor for bundle in cluster.list(ClusterTrustBundle) for anchor in bundle.anchors}


class Replica:
    def __init__(self, cluster, store=None, **settings):
        self.cluster, self.store = cluster, {} if store is None else store
        self.rotator, self.step = signing.Rotator(NAME, **settings), None
        self.refused, self.skew, self.errors = set(), 0 * DAY, {}

    def run(self, after=0 * DAY):
        now = self.cluster.advance(after) + self.skew
        for _ in range(10):
            store = self.errors.get("store", self.store)
            bundles = self.errors.get("bundles", self.cluster.list(ClusterTrustBundle))
            self.step = self.rotator.step(store, bundles, now=now, previous=self.step)
            if not [write for write in self.step.writes if self.attempt(write)]:
                return self.step
        raise AssertionError("it does not settle")

    def attempt(self, write):
        if isinstance(write, signing.AddCA):
            return self.store.setdefault(write.name, write.generate())
        if isinstance(write, signing.RemoveCA):
            return self.store.pop(write.name)
        with suppress(ConflictError, NotFoundError):
            return write.verb not in self.refused and self.cluster.write(write)

    def restart(self, **settings):
        self.rotator, self.step = attrs.evolve(self.rotator, **settings), None


def entry(name, now, lifetime=365 * DAY, issuer=None):
    key = requesting.generate_key()
    ca = testing.make_ca(name, now=now, key=key, lifetime=lifetime, issuer=issuer)
    return ca, requesting.Credential(key, ca.pem).bundle_pem


def codes(step):
    return [problem.code for problem in step.problems]


def choose(replica, name):
    """As an operator does, a moment after the replica's last step."""
    replica.store["choice.txt"] = f"{replica.cluster.advance(MINUTE):%FT%TZ} {name}\n".encode()
