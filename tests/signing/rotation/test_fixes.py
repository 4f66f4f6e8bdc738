"""Each problem ends when its fix is followed.

Each case causes a problem, yields its code and some words of its fix, and then follows that fix.
"""

import re

import pytest

from k8scerts import ClusterTrustBundle, bundles, requesting, testing
from tests.support.chains import SERVER, TODAY, make_ca, purposes
from tests.support.manual import ROOT
from tests.support.objects import DAY, HOUR, IS_CA, certificate, key_of
from tests.support.rotation import MINUTE, NAME, Replica, choose, codes, entry

CASES = []


def case(function):
    CASES.append(function)
    return function


def add(replica, name, start=0 * DAY, **options):
    ca, replica.store[name] = entry(name, replica.cluster.advance(2 * HOUR) + start, **options)
    replica.run()
    return ca


def root(name="root"):
    return testing.make_ca(name, now=TODAY - 900 * DAY)


def name_of(ca):
    return f"example.com:mesh:{ca.anchor.fingerprint[:24]}"


def patch(replica, ca, changes):
    replica.cluster.patch(ClusterTrustBundle, name_of(ca), changes)


@case
def unreadable_store(replica, a):
    replica.errors["store"] = OSError("gone")
    yield "unreadable-store", "restore it"
    replica.errors.clear()


@case
def unreadable_bundles(replica, a):
    replica.errors["bundles"] = OSError("down")
    yield "unreadable-bundles", "check the API server"
    replica.errors.clear()


@case
def empty_store(replica, a):
    backup, replica.store = replica.store, {}
    yield "empty-store", "restore it before"
    replica.store = backup


@case
def secret_of_cert_manager(replica, a):
    key, issuer = requesting.generate_key(), root()
    ca = testing.make_ca(now=replica.cluster.now, key=key, issuer=issuer)
    parts = [requesting.Credential(key, ca.pem).key_pem, ca.certificate.pem, issuer.pem]
    replica.store |= dict(zip(("tls.key", "tls.crt", "ca.crt"), parts, strict=True))
    yield "stray-entry", "cat tls.key tls.crt ca.crt > ca.pem"
    replica.store = {"ca.pem": "".join(parts)}
    replica.run()
    assert replica.run(10 * MINUTE).ca == ca


@case
def choice_that_is_not_one(replica, a):
    replica.store["choice.txt"] = b"a.pem"
    yield "stray-entry", "repair it"
    choose(replica, "a.pem")


@case
def choice_of_no_entry(replica, a):
    choose(replica, "a.crt")
    yield "stray-entry", "correct the name"
    choose(replica, "a.pem")


@case
def choice_in_local_time(replica, a):
    replica.store["choice.txt"] = f"{replica.cluster.now + HOUR:%FT%TZ} a.pem"
    yield "stray-entry", "in UTC"
    choose(replica, "a.pem")


@case
def choice_of_a_stolen_ca(replica, a):
    replica.restart(stolen=a.pem)
    choose(replica, "a.pem")
    yield "stray-entry", "add a CA with a new root"
    add(replica, "b.pem")


@case
def ca_due_and_added(replica, a):
    replica.run(250 * DAY)
    yield "ca-due", "add a new one"
    add(replica, "b.pem")


@case
def ca_due_and_generated(replica, a):
    replica.run(250 * DAY)
    yield "ca-due", "the word generate"
    choose(replica, "generate")


@case
def missing_anchor(replica, a):
    add(replica, "b.pem")
    replica.cluster.delete(ClusterTrustBundle, name_of(a))
    yield "missing-anchor", "take its CA out of the store"
    del replica.store["a.pem"]


@case
def unclear_order(replica, a):
    b = add(replica, "b.pem", issuer=root())
    replica.run(2 * DAY)
    replica.cluster.delete(ClusterTrustBundle, name_of(b))
    replica.restart()
    assert replica.run().writes == ()
    yield "unclear-order", "the name of its entry"
    choose(replica, "b.pem")
    replica.run()
    assert replica.run(10 * MINUTE).ca == b


@case
def retired_root(replica, a):
    company = root()
    for name, issuer in (("b.pem", company), ("c.pem", None)):
        add(replica, name, issuer=issuer)
        replica.run(2 * DAY)
    again = add(replica, "d.pem", issuer=company)
    yield "retired-root", "the name of its entry"
    choose(replica, "d.pem")
    replica.run()
    assert replica.run(10 * MINUTE).ca == again


@case
def edited_anchors(replica, a):
    other = root("other")
    patch(replica, a, {"spec": {"trustBundle": a.pem + other.pem}})
    yield "edited-bundle", "move the other anchors"
    replica.cluster.create(bundles.build("others", other.anchor, signer_name=NAME).bundle)
    patch(replica, a, {"spec": {"trustBundle": a.pem}})


@case
def edited_list(replica, a):
    patch(replica, add(replica, "b.pem"), {"metadata": {"annotations": {"k8scerts/replaces": ""}}})
    yield "edited-bundle", "choice.txt"
    choose(replica, "a.pem")


@case
def stuck_bundle(replica, a):
    patch(replica, a, {"metadata": {"finalizers": ["a.example/keep"]}})
    add(replica, "b.pem")
    replica.run(2 * DAY)
    yield "stuck-bundle", "remove those finalizers"
    patch(replica, a, {"metadata": {"finalizers": None}})


@case
def placeholder(replica, a):
    replica.restart(stolen=a.pem)
    yield "placeholder", "add a CA with a new root"
    add(replica, "b.pem")


@case
def placeholder_in_anothers_bundle(replica, a):
    name = replica.cluster.create(testing.make_bundle(a, signer_name=NAME)).metadata.name
    replica.restart(stolen=a.pem)
    b = add(replica, "b.pem")
    yield "placeholder", "put the new anchor in it"
    replica.cluster.patch(ClusterTrustBundle, name, {"spec": {"trustBundle": b.pem}})


@case
def untraced_theft(replica, a):
    middle = testing.make_ca("middle", now=TODAY, issuer=root())
    b = add(replica, "b.pem", issuer=middle)
    del replica.store["b.pem"]
    replica.restart(stolen=b.certificate)
    yield "untraced-theft", "list every certificate of its chain"
    replica.restart(stolen=b.pem)


@case
def limited_ca(replica, a):
    limited = make_ca("CN=servers", eku=purposes(SERVER))
    replica.store["b.pem"] = limited.key_pem + limited.pem
    yield "limited-ca", "take it out of the store"
    del replica.store["b.pem"]


@case
def stolen_root(replica, a):
    company = root()
    add(replica, "b.pem", issuer=company)
    replica.restart(stolen=add(replica, "c.pem", issuer=company).pem)
    yield "stolen-root", "add a CA with a new root"
    add(replica, "d.pem")


@case
def may_have_leaked_and_listed(replica, a):
    replica.restart(stolen=(b := add(replica, "b.pem")).pem)
    yield "may-have-leaked", "list it as stolen too"
    replica.restart(stolen=[a.pem, b.pem])


@case
def may_have_leaked_and_replaced(replica, a):
    replica.restart(stolen=add(replica, "b.pem").pem)
    yield "may-have-leaked", "add a new CA"
    add(replica, "c.pem")


@case
def future_ca(replica, a):
    add(replica, "b.pem", start=9 * DAY)
    yield "future-ca", "remove it"
    del replica.store["b.pem"]


@case
def short_ca(replica, a):
    replica.run(364.5 * DAY)
    yield "short-ca", "add a CA that lasts longer"
    add(replica, "b.pem")


@case
def faulty_ca(replica, a):
    bare = certificate("CN=bare", IS_CA, start=TODAY, end=TODAY + 99 * DAY, key=key_of("ED25519"))
    replica.store["b.pem"] = requesting.Credential(key_of("ED25519"), bare.pem).bundle_pem
    yield "faulty-ca", ""
    del replica.store["b.pem"]
    add(replica, "c.pem")


@case
def missing_ca_and_given(replica, a):
    add(replica, "b.pem")
    text = replica.store.pop("b.pem")
    replica.run(10 * MINUTE)
    yield "missing-ca", "give that CA to every replica"
    replica.store["b.pem"] = text


@case
def missing_ca_and_replaced(replica, a):
    replica.store.clear()
    replica.restart()
    yield "missing-ca", "add a new CA"
    add(replica, "b.pem")


@case
def missing_ca_and_deleted(replica, a):
    b = add(replica, "b.pem")
    del replica.store["b.pem"]
    replica.run(10 * MINUTE)
    yield "missing-ca", f'delete the bundle "{name_of(b)}"'
    replica.cluster.delete(ClusterTrustBundle, name_of(b))


@case
def wrong_clock(replica, a):
    replica.skew = -HOUR
    yield "wrong-clock", "correct the clock"
    replica.skew = 0 * DAY


def begin(scenario):
    a, text = entry("a.pem", TODAY)
    (replica := Replica(testing.Cluster(now=TODAY), {"a.pem": text})).run()
    steps = scenario(replica, a)
    return replica, steps, *next(steps)


@pytest.mark.parametrize("scenario", CASES, ids=lambda scenario: scenario.__name__)
def test_a_problem_ends_when_its_fix_is_followed(scenario):
    replica, steps, code, words = begin(scenario)
    assert any(p.code == code and words in p.fix for p in replica.run(MINUTE).problems)
    next(steps, None)
    assert code not in codes(replica.run(MINUTE))


def test_every_problem_of_the_manual_has_a_case():
    table = (ROOT / "docs/trust-bundles.md").read_text("utf-8").split("### Problems")[1]
    rows = re.findall(r"(?m)^\| (`.*?`) \|", table.partition("\n## ")[0])
    assert set(re.findall(r"[a-z-]+", " ".join(rows))) == {begin(case)[2] for case in CASES}
