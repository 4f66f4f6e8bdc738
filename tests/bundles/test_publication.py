import base64
import hashlib

import pytest

from k8scerts import InvalidError, PkiError, bundles, testing
from tests.support.objects import DAY, NOW, certificate, change, key_of, key_pem, stored

SIGNER = "example.com/mesh"
OLD, NEW = (testing.make_ca(name, now=NOW, lifetime=30 * DAY) for name in ("old", "new"))


def linked(*authorities, name="roots"):
    return testing.make_bundle(*authorities, name=name, signer_name=SIGNER)


@pytest.mark.parametrize(
    ("name", "signer", "full"),
    [
        ("a", "", "a"),
        ("a", SIGNER, "example.com:mesh:a"),
        ("example.com:mesh:a", SIGNER, "example.com:mesh:a"),
    ],
)
def test_a_bundle_gets_the_right_name(name, signer, full):
    assert bundles.build(name, OLD.anchor, signer_name=signer).bundle.metadata.name == full


def test_keys_and_empty_sources_are_reported_and_expired_anchors_stay_unless_asked():
    sources = [key_pem(key_of("ED25519")) + OLD.anchor.pem, b""]
    anchors = bundles.collect_anchors(sources)
    assert anchors.pem == OLD.anchor.pem
    assert [(part.source, part.position, part.reason) for part in anchors.dropped] == [
        (1, 1, "not a certificate"),
        (2, 0, "damaged"),
    ]
    assert bundles.collect_anchors(sources, expired_at=NOW + 31 * DAY).certificates == ()


def test_a_bundle_with_nothing_left_is_refused_with_the_reasons():
    with pytest.raises(InvalidError, match=r"entry 1 \(CN=leaf\) is not a CA"):
        bundles.build("a", certificate("CN=leaf"))


def plan(wanted, *existing, **options):
    return bundles.plan_publication(
        wanted, existing, **{"now": NOW, "overlap_until": None} | options
    )


def test_a_bundle_is_created_once_and_keeps_what_others_put_on_it():
    (created,) = plan(linked(OLD)).create
    current = change(stored(created), "metadata", labels={"theirs": "yes"})
    assert not plan(linked(OLD), current)
    (updated,) = plan(linked(NEW), current).update
    assert (updated.metadata, updated.anchors) == (current.metadata, (NEW.anchor,))


def test_an_overlap_ends_early_if_the_old_anchor_expires():
    assert (
        plan(linked(NEW), linked(OLD), overlap_until=NOW + 99 * DAY).plan_again_at == OLD.not_after
    )


def test_pruning_deletes_only_the_signers_other_bundles_and_keeps_their_anchors_a_while():
    former, unlinked = linked(OLD, name="v1"), testing.make_bundle(OLD)
    assert plan(linked(NEW), former).delete == ()
    pruned = plan(linked(NEW), former, unlinked, prune=True, overlap_until=NOW + DAY)
    assert (pruned.delete, set(pruned.create[0].anchors)) == ((former,), {OLD.anchor, NEW.anchor})
    assert plan(testing.make_bundle(NEW, name="x"), unlinked, prune=True).delete == ()


TEXT = "# as it is in the file\n" + OLD.anchor.pem


def test_the_api_servers_bundle_is_named_after_its_bytes_and_replaces_all_others():
    bundle, former = bundles.apiserver_bundle(TEXT), bundles.apiserver_bundle(NEW.anchor.pem)
    suffix = hashlib.sha256(TEXT.encode()).hexdigest()[:24]
    assert bundle.metadata.to_dict() == {"name": f"kubernetes.io:kube-apiserver-serving:{suffix}"}
    assert bundle.spec.trust_bundle == TEXT
    assert bundles.plan_apiserver_bundle(TEXT, [former, linked(OLD)]) == bundles.Publication(
        create=(bundle,), delete=(former,)
    )
    tampered = change(bundle, "spec", trust_bundle=NEW.anchor.pem)
    assert bundles.plan_apiserver_bundle(TEXT, [tampered]).update == (bundle,)
    assert not bundles.plan_apiserver_bundle(TEXT, [bundle])


def test_the_config_map_is_rewritten_only_when_it_must_be():
    fresh = bundles.root_ca_config_map(TEXT, "shop")
    assert (fresh["metadata"]["name"], fresh["data"]) == ("kube-root-ca.crt", {"ca.crt": TEXT})
    fresh["metadata"] |= {"labels": {"a": "b"}, "annotations": {"kubernetes.io/description": "x"}}
    assert bundles.root_ca_config_map(TEXT, "shop", fresh) is None
    repaired = bundles.root_ca_config_map(TEXT, "shop", fresh | {"data": {"ca.crt": TEXT, "b": ""}})
    assert (repaired["data"], repaired["metadata"]["labels"]) == (fresh["data"], {"a": "b"})
    assert repaired["metadata"]["annotations"] != fresh["metadata"]["annotations"]


def test_a_token_secret_gets_the_same_bytes_but_never_a_key():
    assert base64.b64decode(bundles.token_secret_ca(TEXT)).decode() == TEXT
    with pytest.raises(PkiError, match="private key"):
        bundles.token_secret_ca(TEXT + key_pem(key_of("ED25519")))
