import copy
import importlib.resources
import json
import pickle
import re
from pathlib import Path

import attrs
import jsonschema
import pytest
import yaml

from k8scerts import DecodeError, UserInfo, approval, pki, policy, requesting, signing, testing
from k8scerts.policy import AllOf, AllowList, AnyOf, Template
from tests.support.objects import ALICE, DAY, HOUR, NOW, key_of, stored
from tests.support.policies import HEAD, NAME, POD_RULE, RULE, WEB, decide, document

STORED_2 = yaml.safe_load((Path(__file__).parents[1] / "every_field_2.yaml").read_text())
STORED = yaml.safe_load((Path(__file__).parents[1] / "every_field.yaml").read_text())
SCHEMA = json.loads(
    importlib.resources.files("k8scerts.policy").joinpath("schema.json").read_text()
)


def test_the_stored_document_reads_and_decides_as_it_always_has():
    rules = policy.from_dict(STORED)
    assert rules.to_dict() == STORED
    assert pickle.loads(pickle.dumps(rules)) == policy.from_dict(rules.to_dict()) == rules

    names = {
        "dns_names": ["a.b.corp.example", "*.apps.example"],
        "uris": ["spiffe://corp.example/user/alice"],
        "email_addresses": ["alice@corp.example"],
        "ip_addresses": ["fd00::1"],
    }
    subject = pki.Name(common_name="alice", organizations=["shop"], organizational_units=["x"])
    asked = {
        "subject": subject,
        "alternative_names": pki.AlternativeNames(**names),
        "usages": ["client auth"],
    }
    csr = requesting.build_csr(
        key_of("ED25519"), signer_name=NAME, expiration_seconds=5400, **asked
    )
    assert rules.decide_csr(stored(csr)) == Template(**asked, lifetime=30 * DAY, rule="everything")
    plain = testing.make_csr(
        "", usages=["server auth"], dns_names=["web.shop.svc"], key=key_of("RSA2048")
    )
    assert rules.decide_csr(stored(plain, WEB)).lifetime == 90 * DAY

    template = rules.decide_pod(testing.make_pcr(namespace="shop"))
    assert (str(template.subject), str(template.alternative_names), template.lifetime) == (
        "O=shop, CN=system:serviceaccount:shop:web",
        "DNS:web-0.node-1.example, email:web@corp.example, URI:spiffe://corp.example/ns/shop/sa/web",
        12 * HOUR,
    )
    assert rules.decide_pod(testing.make_pcr()).lifetime == DAY


def test_the_second_stored_document_reads_and_passes_its_own_tests():
    assert policy.from_dict(STORED_2).to_dict() == STORED_2


def test_the_first_rule_that_allows_is_named():
    rules = document(
        {"name": "short", "maxLifetime": "1h"}, {"name": "long", "maxLifetime": "365d"}
    )
    assert 'the rule "short" allows it' in decide(rules).message
    assert 'the rule "long" allows it' in decide(rules, expiration_seconds=None).message


def test_a_refusal_has_the_reasons_of_each_rule_that_selects():
    rules = document(
        {},
        {"name": "other", "requesters": {"serviceAccounts": ["bank/*"]}},
        {"name": "slow", "minLifetime": "2h"},
    )
    assert decide(rules, dns_names=["a.bank.svc"]).message.split("; ") == [
        'rule "own": the DNS name "a.bank.svc" is not allowed',
        'rule "slow": the DNS name "a.bank.svc" is not allowed',
        'rule "slow": a life of 1h is under the minimum of 2h',
    ]


def test_a_limit_under_the_signers_duration_makes_expiration_seconds_required():
    for rules in (document(), AnyOf(document()), AllOf(document())):
        assert (
            "set expirationSeconds to 86400 or less"
            in decide(rules, expiration_seconds=None).message
        )


@pytest.mark.parametrize(
    ("rule", "request_", "cause"),
    [
        (
            {"required": ["dnsNames"], "ipNetworks": ["::/0"]},
            {"dns_names": [], "ip_addresses": ["::1"]},
            "a DNS name is required",
        ),
        ({"maxEcdsaBits": 256}, {"key": key_of("ECDSAP384")}, "at most 256 bits"),
        ({"maxRsaBits": 2048}, {"key": key_of("RSA3072")}, "at most 2048 bits"),
    ],
)
def test_required_fields_and_the_largest_key(rule, request_, cause):
    assert isinstance(decide(document(rule)), approval.Approved)
    assert cause in decide(document(rule), **request_).message


@pytest.mark.parametrize(
    ("requesters", "user", "selected"),
    [
        ({"users": ["alice"]}, ALICE, True),
        ({"users": ["*"]}, UserInfo(username="system:anonymous"), False),
        ({"groups": ["developers"]}, ALICE, True),
        ({"groups": ["alice"], "serviceAccounts": ["*/*"], "nodes": ["*"]}, ALICE, False),
        ({"serviceAccounts": ["*/web"]}, WEB, True),
        ({"serviceAccounts": ["bank/*"]}, WEB, False),
        ({"serviceAccounts": ["*/*"]}, UserInfo(username="system:serviceaccount:*:a"), False),
        ({"nodes": ["n1"]}, testing.node_user("n1"), True),
        ({"nodes": ["*"]}, UserInfo(username="system:node:n1"), False),
    ],
)
def test_a_requester_that_no_rule_selects_stays_pending(requesters, user, selected):
    decision = decide(document({"requesters": requesters, "dnsNames": ["**"]}), user)
    assert isinstance(decision, approval.Approved if selected else approval.Ignored)


def test_a_rule_does_not_apply_to_one_who_lacks_its_values():
    assert decide(document({"requesters": {"users": ["*"]}}), ALICE).reason == "PolicyAbstained"


@pytest.mark.parametrize(
    ("username", "field", "pattern", "name"),
    [
        ("*", "dnsNames", "{username}.example", "bank.example"),
        ("*", "dnsNames", "{username}.example", "*.example"),
        ("a.c", "dnsNames", "{username}.example", "abc.example"),
        ("{username}", "dnsNames", "{username}.example", "a.example"),
        ("a/../admin", "uris", "spiffe://a/user/{username}", "spiffe://a/user/a/../admin"),
        ("..", "uris", "spiffe://a/user/{username}/x", "spiffe://a/user/../x"),
        (
            "evil.example/",
            "uris",
            "https://{username}.corp.example",
            "https://evil.example/.corp.example",
        ),
    ],
)
def test_a_value_goes_in_as_text(username, field, pattern, name):
    rules = document({"requesters": {"users": ["*"]}, "dnsNames": [], field: [pattern]})
    kind = "uris" if field == "uris" else "dns_names"

    def verdict(user, asked):
        return type(decide(rules, UserInfo(username=user), **{"dns_names": []} | {kind: [asked]}))

    assert verdict("bob", pattern.format(username="bob")) is approval.Approved
    assert verdict(username, name) is approval.Denied


def test_a_document_signs_for_pods_and_leaves_others_pending(ca):
    signer = signing.Signer(
        NAME, policy.from_dict(HEAD | {"podRules": [POD_RULE | {"keyTypes": ["ECDSAP256"]}]}), ca
    )
    requests = [{"namespace": "shop"}, {}, {"namespace": "shop", "key": key_of("ED25519")}]
    outcomes = [signer.sign(testing.make_pcr(NAME, **fields), now=NOW) for fields in requests]
    assert [outcome.request.state for outcome in outcomes] == ["Issued", "Pending", "Denied"]


@pytest.mark.parametrize(
    ("change_", "field", "words"),
    [
        ({"maxLifetme": "1h"}, "maxLifetme", 'did you mean "maxLifetime"?'),
        ({"maxLifetime": None}, "maxLifetime", "not a duration"),
        ({"maxLifetime": 3600}, "maxLifetime", '"90d"'),
        ({"minLifetime": "2d"}, "maxLifetime", "below its minimum"),
        ({"dnsNames": ["*.{namepsace}.svc"]}, "dnsNames[0]", 'did you mean "namespace"?'),
        ({"dnsNames": ["{pod}.svc"]}, "dnsNames[0]", "no variable"),
        ({"dnsNames": [".svc"]}, "dnsNames[0]", "can match no host name"),
        ({"dnsNames": ["web-**.svc"]}, "dnsNames[0]", "whole label"),
        ({"dnsNames": ["**.{username+}"]}, "dnsNames[0]", "more than one"),
        ({"dnsNames": ["*-{namespace}-*"]}, "dnsNames[0]", "unclear"),
        ({"usages": ["cert sign"]}, "usages[0]", "on purpose"),
        (
            {"requesters": {"namespaces": [{"matchLabel": {}}]}},
            "requesters.namespaces[0].matchLabel",
            "matchLabels",
        ),
        ({"dnsNames": "a.svc"}, "dnsNames", "a list"),
        ({"subjects": [{"cn": "a"}]}, "subjects[0].cn", "commonName"),
        ({"requesters": {}}, "requesters", "selects nobody"),
        ({"requesters": {"users": ["{node}"]}}, "requesters.users[0]", "names nobody"),
        (
            {"requesters": {"serviceAccounts": ["shop"]}},
            "requesters.serviceAccounts[0]",
            "namespace/name",
        ),
        ({"usages": ["digital signature"]}, "usages", "no purpose"),
        ({"required": ["uris"]}, "required", "none is allowed"),
        ({"ipNetworks": ["10.0.0.1/8"]}, "ipNetworks[0]", "host bits"),
        ({"ipNetworks": ["::ffff:10.0.0.0/104"]}, "ipNetworks[0]", "write 10.0.0.0/8"),
        ({"dnsNames": ["{namespace.svc"]}, "dnsNames[0]", "stray brace"),
        ({"dnsNames": ["a**.svc"]}, "dnsNames[0]", "**"),
    ],
)
def test_a_mistake_is_an_error_with_its_path_and_a_fix(change_, field, words):
    with pytest.raises(DecodeError) as caught:
        document(change_)
    (error,) = caught.value.errors
    assert (error.field, words in error.detail) == (f"rules[0].{field}", True)


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (HEAD | {"apiVersion": "k8scerts/v2", "rules": []}, "apiVersion"),
        (HEAD, "rules"),
        (HEAD | {"rules": [RULE, RULE]}, "rules[1].name"),
        (HEAD | {"podRules": [POD_RULE | {"lifetime": "10m"}]}, "podRules[0].lifetime"),
        (HEAD | {"podRules": [POD_RULE | {"dnsNames": ["*.a"]}]}, "podRules[0].dnsNames[0]"),
    ],
)
def test_a_mistake_in_the_whole_is_an_error_too(body, field):
    with pytest.raises(DecodeError) as caught:
        policy.from_dict(body)
    assert caught.value.field == field


def variants(value):
    """The document with each value in turn removed, renamed or replaced."""
    yield from (None, True, 0, 3072, "", "x", "1h", "*", [], {}, ["x"])
    places = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    for place in places:
        for inner in variants(value[place]):
            changed = copy.copy(value)
            changed[place] = inner
            yield changed
        changed = copy.copy(value)
        removed = changed.pop(place)
        yield changed
        if isinstance(value, dict):
            yield changed | {f"{place}x": removed}


# What a schema cannot say: how fields bear on each other, and what a pattern can match.
BEYOND_A_SCHEMA = (
    "its minimum|none is allowed|no names|twice|can match no|needs one|not a network|"
    "the test .* fails|goes only with|is for a pod|not an address|label|holds|missing or empty"
)


def causes(body):
    try:
        policy.from_dict(body)
    except DecodeError as refusal:
        return [error.cause for error in refusal.errors]
    return []


@pytest.mark.filterwarnings("ignore:.*can never issue")
@pytest.mark.parametrize("frozen", [STORED, STORED_2], ids=["first", "second"])
def test_the_schema_agrees_with_the_reader(frozen):
    validator = jsonschema.Draft202012Validator(SCHEMA)
    validator.check_schema(SCHEMA)
    parts = [
        HEAD | {"rules": []} | {key: part}
        for key in sorted(frozen.keys() - HEAD.keys())
        for part in ([frozen[key]] if key == "never" else [[item] for item in frozen[key]])
    ]
    for body in [frozen, *(variant for part in parts for variant in variants(part))]:
        if validator.is_valid(body):
            assert [cause for cause in causes(body) if not re.search(BEYOND_A_SCHEMA, cause)] == []
        else:
            assert causes(body), body


def test_the_schema_has_every_field_of_an_allow_list():
    in_schema = {
        re.sub("[A-Z]", lambda m: f"_{m[0].lower()}", key)
        for key in SCHEMA["$defs"]["rule"]["properties"]
    }
    assert in_schema == {"name", "requesters", *attrs.fields_dict(AllowList)}
