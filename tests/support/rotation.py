from datetime import timedelta

from k8scerts import ClusterTrustBundle, pki, requesting, signing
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
