import pytest

from k8scerts import ClusterTrustBundle, bundles, pki, signing, testing
from tests.support.objects import DAY, HOUR, IS_CA, NOW, certificate, key_of
from tests.support.rotation import MINUTE, NAME, new_ca, plan, settle, trusted

WEEK = 7 * DAY


def codes(rotation):
    return [problem.code for problem in rotation.problems]


def name_of(ca):
    return f"example.com:mesh:{ca.anchor.fingerprint[:24]}"


def test_an_ordinary_rotation_has_no_problem_and_leaves_one_bundle(cluster, old):
    new = new_ca(cluster.now)
    for wait in (MINUTE, 10 * MINUTE, HOUR, DAY):
        assert plan(cluster, old, new).problems == settle(cluster, old, new).problems == ()
        cluster.advance(wait)
    assert settle(cluster, old, new).retired == (old,)
    assert [bundle.metadata.name for bundle in cluster.list(ClusterTrustBundle)] == [name_of(new)]


def test_a_ca_from_the_future_displaces_none_and_blocks_no_other(cluster, old):
    future = new_ca(cluster.now + 3 * WEEK)
    assert settle(cluster, old, future, skew=3 * WEEK).retired == ()
    cluster.advance(5 * DAY)
    rotation = settle(cluster, old, future)
    assert (rotation.ca, rotation.retired, codes(rotation)) == (old, (), ["future-ca"])
    assert rotation.create_next_at <= cluster.now
    new = new_ca(cluster.now)
    assert settle(cluster, old, future, new).anchors == (old.anchor, new.anchor, future.anchor)


@pytest.mark.parametrize("skew", [DAY, -DAY])
def test_a_wrong_clock_is_reported_and_takes_no_final_step(cluster, old, skew):
    settle(cluster, old, new := new_ca(cluster.now))
    rotation = settle(cluster, old, new, skew=skew)
    assert (rotation.retired, trusted(cluster)) == ((), {old.anchor, new.anchor})
    assert "wrong-clock" in codes(rotation)


def test_a_slow_clock_does_not_make_one_useless_ca_after_another(cluster, old):
    past = new_ca(cluster.now - WEEK)
    assert settle(cluster, past, skew=-WEEK).create_next_at > cluster.now - WEEK


def test_a_right_and_a_wrong_replica_do_not_undo_each_others_writes(cluster, old):
    settle(cluster, old, new := new_ca(cluster.now))
    settle(cluster, old, new, skew=DAY)
    assert not plan(cluster, old, new).publication
    cluster.advance(5 * MINUTE)
    settle(cluster, old, new)
    assert len(cluster.list(ClusterTrustBundle)) == 2


def test_an_expired_intermediate_is_retired_only_by_the_servers_clock(cluster, old):
    first, second = (
        old.create_intermediate(
            pki.Name(common_name="a"), key_of("ED25519", n), now=cluster.now, lifetime=n * DAY
        )
        for n in (1, 5)
    )
    assert settle(cluster, first, second, skew=2 * DAY).retired == ()
    cluster.advance(3 * DAY)
    assert settle(cluster, first, second).retired == (first,)
    settle(cluster, second)
    assert len(cluster.list(ClusterTrustBundle)) == 1


def test_a_newer_ca_that_is_about_to_end_is_reported_and_not_used(cluster, old):
    short = new_ca(cluster.now, 40 * MINUTE)
    settle(cluster, old, short)
    cluster.advance(15 * MINUTE)
    rotation = settle(cluster, old, short)
    assert (rotation.ca, rotation.anchors, codes(rotation)) == (old, (old.anchor,), ["short-ca"])


def test_a_short_ca_signs_if_there_is_no_other(cluster):
    rotation = settle(cluster, short := new_ca(NOW, 3 * HOUR))
    assert (rotation.ca, codes(rotation)) == (short, ["short-ca"])
    assert rotation.create_next_at > NOW


def test_the_last_ca_and_its_anchor_stay_when_it_expires(cluster, old):
    cluster.advance(30 * DAY)
    rotation = settle(cluster, old)
    assert (rotation.ca, rotation.retired, trusted(cluster)) == (None, (), {old.anchor})


def test_a_key_that_a_renewed_certificate_has_is_not_retired(cluster):
    first, renewed = (testing.make_ca(now=NOW + n * HOUR, key=key_of("ED25519")) for n in (0, 1))
    settle(cluster, first, renewed)
    cluster.advance(DAY)
    rotation = settle(cluster, first, renewed)
    assert (rotation.anchors, rotation.retired) == ((renewed.anchor,), ())


@pytest.mark.parametrize("is_restored", [False, True])
def test_touching_the_old_bundle_does_not_end_the_new_cas_wait(cluster, old, is_restored):
    settle(cluster, old, new := new_ca(cluster.now))
    cluster.advance(MINUTE)
    cluster.delete(ClusterTrustBundle, name_of(old))
    if is_restored:
        cluster.create(bundles.build(name_of(old), old.anchor, signer_name=NAME).bundle)
    rotation = settle(cluster, old, new)
    assert (rotation.ca, codes(rotation)) == (None, [] if is_restored else ["missing-anchor"])


def test_an_overwritten_bundle_is_kept_and_its_anchor_is_published_again(cluster, old):
    other = new_ca(NOW)
    cluster.patch(ClusterTrustBundle, name_of(old), {"spec": {"trustBundle": other.pem}})
    rotation = settle(cluster, old)
    assert (trusted(cluster), codes(rotation)) == ({old.anchor, other.anchor}, ["edited-bundle"])


def test_a_bundle_that_will_not_go_is_reported(cluster, old):
    cluster.patch(ClusterTrustBundle, name_of(old), {"metadata": {"finalizers": ["a.example/b"]}})
    settle(cluster, old, new := new_ca(cluster.now))
    cluster.advance(DAY)
    rotation = settle(cluster, old, new)
    assert (codes(rotation), rotation.plan_again_at > cluster.now) == (["stuck-bundle"], True)
    assert '"a.example/b"' in str(rotation.problems[0])


def test_a_placeholder_stands_in_for_a_stolen_anchor_until_there_is_a_successor(cluster, old):
    shared = cluster.create(testing.make_bundle(old, signer_name=NAME)).metadata.name
    assert codes(settle(cluster, old, stolen=old.pem)) == ["placeholder"] * 2
    published = cluster.list(ClusterTrustBundle)
    assert [old.anchor in bundle.anchors for bundle in published] == [False, False]
    assert not plan(cluster, old).publication  # as a replica sees it that has not been told
    rotation = settle(cluster, new := new_ca(cluster.now), stolen=old.pem)
    assert {bundle.metadata.name for bundle in cluster.list(ClusterTrustBundle)} == {
        shared,
        name_of(new),
    }
    assert rotation.ca is None


def test_a_replica_that_never_gets_the_new_ca_says_so_and_destroys_nothing(cluster, old):
    settle(cluster, old, new_ca(cluster.now))
    cluster.advance(DAY)
    rotation = settle(cluster, old)
    assert (rotation.ca, rotation.retired, codes(rotation)) == (None, (), ["missing-ca"])


@pytest.mark.parametrize(("subject", "is_published"), [("mesh", False), ("mesh 2", True)])
def test_a_ca_with_no_key_identifier_is_not_followed_by_a_namesake(cluster, subject, is_published):
    old = signing.CertificateAuthority(certificate("CN=mesh", IS_CA, start=NOW - DAY))
    new = testing.make_ca(subject, now=NOW)
    with pytest.warns(UserWarning, match="no subject key identifier"):
        settle(cluster, old)
    with pytest.warns(UserWarning, match="no subject key identifier"):
        rotation = settle(cluster, old, new)
    assert (new.anchor in rotation.anchors) is is_published
    assert any(
        "another name" in problem.fix
        for problem in rotation.problems
        if problem.code == "faulty-ca"
    )
